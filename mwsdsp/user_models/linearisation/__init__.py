"""Stating logic and arithmetic as linear inequalities, whichever language they were written in."""
