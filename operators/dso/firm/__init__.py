"""Offers that can be delivered: envelopes, and ranges that hold with a stated confidence."""
