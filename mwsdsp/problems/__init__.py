"""What is being solved: the objects that every algorithm asks."""
