"""What the DSOs' offers let the TSO buy, and at what cost."""
