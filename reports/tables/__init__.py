"""A run as tables: `interface.csv`, `settlement.csv`, and the pandas tables of `load_run`."""
