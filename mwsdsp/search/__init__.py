"""Joint local search over all K submatrices."""
