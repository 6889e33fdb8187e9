"""The heuristics that look for good solutions: greedy starts, local search and annealing."""
