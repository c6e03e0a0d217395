"""The audit of a whole run: its states, its messages and its tables."""
