"""Building a user's Pyomo models, and reading them into linear inequalities."""
