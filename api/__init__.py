"""Day-ahead TSO-DSO coordination in full AC, with each operator in its own process."""
