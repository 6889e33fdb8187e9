"""How often `discover` reports a module in a table with no structure: python benchmarks/null_tables.py."""

import collections

import numpy as np

import mwsdsp

TABLES = 100
KINDS = ("normal", "log-normal", "Poisson")


def table(seed: int) -> np.ndarray:
    """Independent genes of unequal level and scale. Half of the count tables have unequal libraries."""
    rng = np.random.default_rng(seed)
    genes, samples = rng.choice([60, 300, 1000]), rng.choice([6, 12, 30, 80])
    levels, scales = rng.normal(2, 1.5, (genes, 1)), rng.lognormal(-0.5, 0.6, (genes, 1))
    if KINDS[seed % 3] == "Poisson":
        return rng.poisson(np.exp(levels) * rng.lognormal(0, 0.5 * (seed % 2), samples)).astype(float)
    values = levels + scales * rng.normal(size=(genes, samples))
    return values if KINDS[seed % 3] == "normal" else np.exp(values)


if __name__ == "__main__":
    alarms = [seed for seed in range(TABLES) if mwsdsp.discover(table(seed), resamples=0).submatrices]
    print(
        f"{len(alarms)} of {TABLES} report a module", dict(collections.Counter(KINDS[s % 3] for s in alarms))
    )
