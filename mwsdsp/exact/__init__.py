"""The pieces of branch-and-price."""
