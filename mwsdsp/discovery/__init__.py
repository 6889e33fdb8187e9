"""`discover`: from a raw expression table to modules, with a significance and a stability for each."""
