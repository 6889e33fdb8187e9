"""Pricing: finding heavy submatrices in a matrix less the duals, and proving that none is heavier."""
