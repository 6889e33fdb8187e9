"""Time the MiniZinc pricing models on Gecode: python benchmarks/pricing_models.py."""

import numpy as np

import mwsdsp

PRICING_MODELS = ("natural", "dolls")
SHAPES = [(50, 15), (100, 20), (50, 24)]
CELL_MEANS = (0.0, -0.3)
TIME_LIMIT = 40

#: The relative gap that counts as a proof.
GAP = 1e-3


def time_proof(matrix: np.ndarray, model: str) -> str:
    """Return the time that the model takes to prove the best submatrix, as a cell of the table."""
    pricing = {"solver": "gecode", "model": model, "stages": ["whole"]}
    result = mwsdsp.solve(matrix, 1, method="greedy", time_limit=TIME_LIMIT, gap=GAP, pricing=pricing)
    if result.status != "optimal":
        return "no proof"
    return f"{result.seconds:.1f} s"


def print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    header = ["matrix", "mean cell", *PRICING_MODELS]
    print_row(header)
    print("|" + "---|" * len(header))
    for n_rows, n_columns in SHAPES:
        for mean in CELL_MEANS:
            matrix = np.random.default_rng(0).normal(mean, 1, (n_rows, n_columns))
            times = [time_proof(matrix, model) for model in PRICING_MODELS]
            print_row([f"{n_rows} x {n_columns}", str(mean), *times])


if __name__ == "__main__":
    main()
