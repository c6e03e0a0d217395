"""IPOPT through Gekko or through CasADi."""
