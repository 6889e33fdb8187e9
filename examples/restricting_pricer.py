"""Consecutive columns by a pricer, which tries every stretch."""

import itertools
from pathlib import Path

import numpy as np

import mwsdsp


@mwsdsp.restricting
def try_all_stretches(problem: mwsdsp.PricingProblem) -> mwsdsp.Priced:
    """Return each stretch of columns with its best rows, and the best profit as a bound."""
    places = np.arange(problem.profits.shape[1])
    ends = itertools.combinations_with_replacement(places, 2)
    stretches = np.array([(first <= places) & (places <= last) for first, last in ends])
    return mwsdsp.Priced(problem.completed(stretches), bound=max(0, problem.values(stretches).max()))


result = mwsdsp.solve(Path(__file__).with_name("series.csv"), 3, pricer=try_all_stretches)
print(f"{result.objective:g}, {result.status}, columns {sorted(each.columns for each in result.submatrices)}")
