"""Stored states, and every check of them by power flow. No solver is used here."""
