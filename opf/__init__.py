"""The modelling layer, its back ends, and the network and device equations."""
