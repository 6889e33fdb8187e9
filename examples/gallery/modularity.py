"""The modules of a two-sided network that have the largest modularity, as Barber defined it."""

from pathlib import Path

import numpy as np
import pandas as pd

import mwsdsp

links = pd.read_csv(Path(__file__).with_name("visits.csv"), index_col=0)
total = links.to_numpy().sum()
# A link less what chance would give, times the number of links, which keeps the weights whole.
weights = total * links - np.outer(links.sum(axis=1), links.sum(axis=0))
result = mwsdsp.solve(weights, min(links.shape), exclusive="both", gap=0, time_limit=60)
print(f"{result.status}: modularity {result.objective / total**2:.4f} in {len(result.submatrices)} modules")
result.plot(weights, "modularity.png")
