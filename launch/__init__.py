"""Starting and supervising a run's processes, and its folder."""
