"""The parts of the AC power flow: admittances, Newton's method and generators' controls."""
