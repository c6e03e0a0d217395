"""The equations of networks and devices, written once for the TSO and the DSOs."""
