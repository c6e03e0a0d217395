"""Following a run by its journal, and showing how far it is."""
