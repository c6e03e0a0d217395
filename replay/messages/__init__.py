"""Listing a journal's messages, and building a journal from edited ones."""
