"""A run's inputs: scenario files, tables, weather, and the bundled scenarios."""
