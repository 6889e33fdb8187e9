"""The methods. Each takes a `Run`, improves it until it must stop, and returns why it stopped."""
