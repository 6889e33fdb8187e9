"""Column generation with a pricer of one's own, which tries every set of columns."""

import itertools
from pathlib import Path

import numpy as np

import mwsdsp


def try_all_columns(problem: mwsdsp.PricingProblem) -> mwsdsp.Priced:
    """Return the most profitable submatrix, and its profit as a bound if every set was tried."""
    best: list[mwsdsp.Block] = []
    best_profit = 0.0
    for columns in itertools.product([False, True], repeat=problem.profits.shape[1]):
        if problem.deadline.expired():
            return mwsdsp.Priced(best)
        row_sums = problem.profits.sum(axis=1, where=columns)
        profit = row_sums[row_sums > 0].sum()
        if profit > best_profit:
            best, best_profit = [mwsdsp.Block.where(row_sums > 0, np.array(columns))], profit
    return mwsdsp.Priced(best, bound=best_profit)


result = mwsdsp.solve(Path(__file__).with_name("tiny.csv"), 2, pricer=try_all_columns)
print(f"{result.objective:g}, {result.status}, priced by {', '.join(result.statistics['pricing'])}")
