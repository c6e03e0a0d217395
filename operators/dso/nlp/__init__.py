"""The built-in model of a feeder: each goal as an AC optimal power flow."""
