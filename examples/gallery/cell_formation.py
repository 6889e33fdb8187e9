"""The cells of a workshop that have the best grouping efficacy, by Dinkelbach's method."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd

import mwsdsp

needs = pd.read_csv(Path(__file__).with_name("workshop.csv"), index_col=0)
ones, efficacy = int(needs.to_numpy().sum()), Fraction(0)
while True:
    weights = efficacy.denominator * needs - efficacy.numerator * (1 - needs)
    result = mwsdsp.solve(weights, min(needs.shape), exclusive="both", gap=0, time_limit=60)
    if result.objective <= efficacy.numerator * ones:  # No cells beat the efficacy.
        break
    cells = (needs.to_numpy()[np.ix_(each.rows, each.columns)].ravel() for each in result.submatrices)
    inside = np.concatenate(list(cells))
    efficacy = Fraction(int(inside.sum()), ones + int((inside == 0).sum()))
print(f"{result.status}: efficacy {efficacy} in {len(result.submatrices)} cells")
result.plot(weights, "cell-formation.png")
