"""The bus side of a run: the coordinator, and how an operator takes part."""
