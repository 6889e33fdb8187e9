"""Time the MiniZinc pricing models on Gecode: python benchmarks/pricing_models.py."""

import numpy as np

import mwsdsp

PRICING_MODELS = ("natural", "dolls")
SIZES = [(50, 15), (100, 20), (50, 24)]
LIMIT = 40

print("| matrix | mean cell |", " | ".join(PRICING_MODELS), "|\n|---|---|" + "---|" * len(PRICING_MODELS))
for rows, columns in SIZES:
    for mean in (0.0, -0.3):
        matrix = np.random.default_rng(0).normal(mean, 1, (rows, columns))
        cells = []
        for model in PRICING_MODELS:
            pricing = {"solver": "gecode", "model": model, "stages": ["whole"]}
            result = mwsdsp.solve(matrix, 1, method="greedy", time_limit=LIMIT, gap=1e-3, pricing=pricing)
            cells.append(f"{result.seconds:.1f} s" if result.status == "optimal" else "no proof")
        print(f"| {rows} x {columns} | {mean} |", " | ".join(cells), "|", flush=True)
