"""OpenDSS scripts as text: their commands, and the files that they read."""
