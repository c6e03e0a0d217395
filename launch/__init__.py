"""The command line, process supervision and replay."""
