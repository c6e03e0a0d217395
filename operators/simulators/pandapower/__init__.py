"""A DSO whose feeder is a pandapower network."""
