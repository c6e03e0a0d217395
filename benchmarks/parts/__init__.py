"""The parts that run.py offers, each of which returns its figures."""
