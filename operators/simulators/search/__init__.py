"""Finds a feeder's best dispatch from a simulator's power flows alone."""
