"""Scenario files, profiles, uncertainty, and the bundled scenarios."""
