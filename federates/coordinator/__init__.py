"""The coordinator, which grants each step in turn and refuses late or invalid messages."""
