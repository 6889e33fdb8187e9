"""Plumbing that knows nothing of solving: files, clocks, signals, checks and wording."""
