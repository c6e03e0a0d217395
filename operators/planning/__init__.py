"""What the TSO's and the DSOs' problems share: a network over a day, costs, and workers."""
