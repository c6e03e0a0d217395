"""Tries a finished run's offers against the AC redispatch."""
