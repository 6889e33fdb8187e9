"""Find K cell-disjoint submatrices of maximum total weight, with a proven bound."""
