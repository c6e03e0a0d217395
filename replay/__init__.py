"""Running one federate against a recorded run, and reading and editing the record."""
