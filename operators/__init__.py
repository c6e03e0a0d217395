"""The method: what the TSO and the DSOs solve. Nothing here knows a socket."""
