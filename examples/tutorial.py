"""Find groups of wines that stand out in the same measurements. docs/tutorial.md explains each step.

The data are the wine recognition data of Forina et al., from the UCI Machine Learning Repository, as
scikit-learn ships them. The script writes wine.csv, kinds.csv and tutorial.png in the current folder.
"""

import pandas as pd
from sklearn.datasets import load_wine

import mwsdsp

wine = load_wine(as_frame=True)
names = pd.Index([f"wine{number}" for number in range(1, len(wine.data) + 1)], name="wine")
table = wine.data.set_axis(names).T
kinds = pd.DataFrame({"kind": ["ABC"[kind] for kind in wine.target]}, index=names)
table.to_csv("wine.csv")
kinds.to_csv("kinds.csv")

result = mwsdsp.discover(table, scale="each", annotations=kinds, iterations=2)
result.plot(table, "tutorial.png")

members = result.to_frame().query("kind == 'sample'")
print(pd.crosstab(members["submatrix"].rename("module"), members["label"].map(kinds["kind"]).rename("kind")))
