"""Writes a first scenario: a copy of a bundled one, or a new one around given grids."""
