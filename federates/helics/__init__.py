"""The bridge to a DSO that runs as a HELICS federate."""
