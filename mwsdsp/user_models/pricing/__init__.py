"""What compiled pricing and the pricing solver get to know of a user's models."""
