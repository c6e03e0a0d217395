"""Comparing live messages with recorded ones."""
