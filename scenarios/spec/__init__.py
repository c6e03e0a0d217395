"""The keys of the scenario files, each with its unit, range and default."""
