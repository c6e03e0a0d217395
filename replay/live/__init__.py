"""Running one operator on a bus of its own, for `replay` and `conform`."""
