"""How a SCOPF is solved without putting every outage into one NLP."""
