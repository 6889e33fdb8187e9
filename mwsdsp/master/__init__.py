"""The restricted master: its pool of candidates, its LP and its ILP, and the loop that extends it."""
