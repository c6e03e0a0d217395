"""What the experiments share: running a variant of the scenario, and measuring it."""
