"""What compiled pricing gets to know of a user's models."""
