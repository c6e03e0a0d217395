"""The members of a federation: coordinator, TSO and DSOs."""
