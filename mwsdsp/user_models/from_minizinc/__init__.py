"""Compiling a user's MiniZinc model, and reading it into linear inequalities."""
