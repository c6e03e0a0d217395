"""From checked files to the numbers of `case.py`."""
