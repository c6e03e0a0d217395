"""An operator's side of the bus: joining, answering grants and repeating."""
