"""The built-in distribution operator: steps 1, 3 and 5."""
