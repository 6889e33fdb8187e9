"""Pyomo formulations, one per file. They declare; they import no solver and nothing from the driver."""
