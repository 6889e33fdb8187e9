"""The restricted master: its candidates, and solving it as an LP and as an ILP."""
