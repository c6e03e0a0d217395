"""A run as tables: its CSV files, and the pandas tables of `load_run`."""
