"""Grid data, file readers and writers, and the AC power flow."""
