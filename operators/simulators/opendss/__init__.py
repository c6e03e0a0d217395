"""A DSO whose feeder is an OpenDSS circuit."""
