"""Solve one matrix with two sets of solvers: one named by keywords, one by a TOML file."""

from pathlib import Path
from typing import Any

import mwsdsp

HERE = Path(__file__).parent

CHOICES: list[dict[str, Any]] = [
    {"method": "cg", "lp_solver": "highs", "mip_solver": "highs", "pricing_solver": "highs"},
    {"config": HERE / "solvers.toml"},
]

for settings in CHOICES:
    try:
        result = mwsdsp.solve(HERE / "tiny.csv", 2, **settings)
    except mwsdsp.SolverUnavailableError as error:
        print(error)
        continue
    solvers = ", ".join(f"{role} {result.config[role]['solver']}" for role in ("lp", "mip", "pricing"))
    print(f"{solvers}: {result.objective:g}, {result.status}")
