"""A logarithm of counts whose mean does not depend on how deeply a sample was sequenced.

The logarithm of scaled counts is lower on average in a shallow library, since that has more zeros. Keeping
each read with a probability p makes a deep library just like a shallow one. With H the harmonic numbers,
which grow like the logarithm, the mean of H over all such draws from y reads is the sum of
(1 - (1 - p)^k) / k for k up to y.
"""

import math

import numpy as np
from scipy import special

from mwsdsp.blocks import Floats

#: The sum also works for a p above 1, but beyond this it gets noisy.
MAX_PROBABILITY = 1.5

#: This fraction of the libraries may be too shallow for that. Their counts are scaled up first.
OUTLIER_FRACTION = 0.02

#: Sums of up to this many terms are looked up. An integral gives the rest of a longer one.
TABULATED_TERMS = 32

#: In the integral 1 - p counts as at least this, so that it has a logarithm.
MIN_DROP_PROBABILITY = 1e-3

#: The exponential integral is negligible from this argument on.
MAX_EXPONENT = 12

#: A mean count counts as at least this, so that it can be a divisor.
MIN_MEAN_COUNT = 1e-9


def _approximate_sums(reads: Floats, decay_rates: Floats) -> Floats:
    """Return the sums for so many ``reads`` up to a constant, where (1 - p)^k decays at these rates."""
    sums = special.digamma(reads + 1)
    exponents = decay_rates * (reads + 0.5)
    matters = exponents < MAX_EXPONENT
    sums[matters] += special.exp1(exponents[matters])
    return np.asarray(sums)


class Thinning:
    """A thinning brings libraries of these positive ``sizes`` to one depth.

    Attributes
    ----------
    probabilities
        The p of each library: the common depth over its size.
    """

    def __init__(self, sizes: Floats) -> None:
        self._depth = min(np.median(sizes), MAX_PROBABILITY * np.quantile(sizes, OUTLIER_FRACTION))
        self.probabilities: Floats = self._depth / sizes
        capped = np.minimum(self.probabilities, MAX_PROBABILITY)
        self._scale_factors = self.probabilities / capped

        terms = np.arange(1, TABULATED_TERMS + 1)
        sums = np.cumsum((1 - (1 - capped[:, None]) ** terms) / terms, axis=1)
        # The table has a row for each library, and a column for each number of reads from 0 on.
        self._table = np.pad(sums, ((0, 0), (1, 0)))

        # The constants make the approximation meet the end of the table.
        self._decay_rates = -np.log(np.maximum(1 - capped, MIN_DROP_PROBABILITY))
        last_reads = np.full(len(sizes), float(TABULATED_TERMS))
        self._constants = sums[:, -1] - _approximate_sums(last_reads, self._decay_rates)

    def compute_logs(self, counts: Floats) -> Floats:
        """Return the levels in base 2 of ``counts``, which have genes as rows. NaN stays NaN."""
        genes, samples = np.nonzero(counts > 0)
        reads = counts[genes, samples] * self._scale_factors[samples]

        # Reads need not be integers, so the table is interpolated.
        integer_reads = np.minimum(reads, TABULATED_TERMS - 1).astype(np.intp)
        below = self._table[samples, integer_reads]
        sums = below + (reads - integer_reads) * (self._table[samples, integer_reads + 1] - below)

        is_large = reads > TABULATED_TERMS
        large_samples = samples[is_large]
        approximations = _approximate_sums(reads[is_large], self._decay_rates[large_samples])
        sums[is_large] = self._constants[large_samples] + approximations

        # Multiplying by 0 keeps each NaN.
        levels = counts * 0.0
        levels[genes, samples] = sums / math.log(2)
        return levels

    def compute_slopes_and_noise(self, library_fractions: Floats) -> tuple[Floats, Floats]:
        """Return the slope and the noise of genes that take these fractions of a library.

        The slope is how far a level follows a log fold change. The noise is the variance that counting adds
        where p is 1. It grows in proportion to p.
        """
        mean_counts = np.maximum(library_fractions * self._depth, MIN_MEAN_COUNT)
        slopes = -np.expm1(-mean_counts)
        noise = slopes**2 / mean_counts / math.log(2) ** 2
        return slopes, noise
