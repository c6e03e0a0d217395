"""DSOs whose feeder is solved by a simulator, such as pandapower or OpenDSS."""
