"""The TSO's grid with the feeders attached, as only an auditor sees it."""
