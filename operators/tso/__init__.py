"""The transmission operator: steps 2 and 4."""
