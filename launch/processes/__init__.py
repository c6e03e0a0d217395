"""Starting processes, and ending them with all that they started."""
