"""How often `discover` reports a module in a table with no structure: python benchmarks/null_tables.py."""

import collections

import numpy as np

import mwsdsp

N_TABLES = 100
DISTRIBUTIONS = ("normal", "log-normal", "Poisson")
GENE_COUNTS = (60, 300, 1000)
SAMPLE_COUNTS = (6, 12, 30, 80)

#: The standard deviation of the logarithm of a library's size, in a count table with unequal libraries.
LIBRARY_SIGMA = 0.5


def choose_distribution(seed: int) -> str:
    """Return the distribution of the table with this seed. The distributions take turns."""
    return DISTRIBUTIONS[seed % len(DISTRIBUTIONS)]


def generate_table(seed: int) -> np.ndarray:
    """Return independent genes of unequal level and scale. Half the count tables have unequal libraries."""
    rng = np.random.default_rng(seed)
    n_genes = rng.choice(GENE_COUNTS)
    n_samples = rng.choice(SAMPLE_COUNTS)
    levels = rng.normal(loc=2, scale=1.5, size=(n_genes, 1))
    scales = rng.lognormal(mean=-0.5, sigma=0.6, size=(n_genes, 1))

    distribution = choose_distribution(seed)
    if distribution == "Poisson":
        library_sigma = 0.0
        if seed % 2 == 1:
            library_sigma = LIBRARY_SIGMA
        library_sizes = rng.lognormal(mean=0, sigma=library_sigma, size=n_samples)
        return rng.poisson(np.exp(levels) * library_sizes).astype(float)

    values = levels + scales * rng.normal(size=(n_genes, n_samples))
    if distribution == "log-normal":
        return np.exp(values)
    return values


def main() -> None:
    false_alarms: collections.Counter[str] = collections.Counter()
    for seed in range(N_TABLES):
        result = mwsdsp.discover(generate_table(seed), resamples=0)
        if result.submatrices:
            false_alarms[choose_distribution(seed)] += 1
    print(f"{false_alarms.total()} of {N_TABLES} report a module", dict(false_alarms))


if __name__ == "__main__":
    main()
