"""Find groups of wines that are high in the same measurements. docs/tutorial.md explains each step.

The data are the wine recognition data of Forina et al., from the UCI Machine Learning Repository, as
scikit-learn ships them. The script writes wine.csv and tutorial.png in the current folder.
"""

import pandas as pd
from sklearn.datasets import load_wine

import mwsdsp

wine = load_wine(as_frame=True)
table = wine.data.T
table.columns = [f"{'ABC'[kind]}{number}" for number, kind in enumerate(wine.target, 1)]
table.to_csv("wine.csv")

result = mwsdsp.solve(table, 3, standardize="rows", threshold=0.5, seed=0, iterations=20)
result.plot(table, "tutorial.png")
print(f"{result.status}, weight {result.objective:.1f}")

members = result.to_frame()
wines = members[members["axis"] == "column"]
print(pd.crosstab(wines["submatrix"], wines["label"].str[0].rename("kind")))
