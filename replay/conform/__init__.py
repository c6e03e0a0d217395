"""Taking a DSO through the protocol, to find the rules that it breaks."""
