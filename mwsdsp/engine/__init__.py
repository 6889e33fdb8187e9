"""The state of one solve, and what keeps its time, shares its cores and turns it into a result."""
