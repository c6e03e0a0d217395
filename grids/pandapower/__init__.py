"""pandapower networks, and with them SimBench's, with the meaning that `runpp` gives them."""
