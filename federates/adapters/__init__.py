"""DSOs that run an outside tool: a search on its power flow, or a bridge to its federation."""
