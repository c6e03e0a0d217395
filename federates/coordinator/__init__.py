"""The coordinator, which grants each step in turn and refuses messages out of turn."""
