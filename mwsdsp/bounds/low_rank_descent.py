"""Minimising the low-rank bound over its multipliers.

Nothing here needs to be exact, since `Certificate.bound` proves the bound afterwards. The symbols are those
of docs/bounds.md: M is the matrix, N, a and b are the multipliers, c is the outer product of a and b, and
X is N / sqrt(c) + sqrt(c).
"""

import numpy as np

from mwsdsp.blocks import Floats, positive_sum, slabs
from mwsdsp.bounds.certificate import Certificate
from mwsdsp.bounds.smoothing import Adam, soft_top_k
from mwsdsp.tuning.proofs import LOW_RANK

#: A loss counts at most this many times the largest weight, which keeps forbidden cells finite.
MAX_RELATIVE_LOSS = 1e6

#: For the first multipliers, a loss counts at most this many times the mean gain.
MAX_INITIAL_LOSS = 2

#: This is added to the first a and b, so that a line of zeros has a logarithm.
MIN_INITIAL_MULTIPLIER = 1e-3

#: The logarithms of a and b stay within plus and minus this.
MAX_LOG_MULTIPLIER = 14

#: The decay of Adam's mean gradient, and the power of the general decay by which its steps shrink.
ADAM_MOMENTUM = 0.8
ADAM_DECAY_POWER = 0.75

#: The basis starts with one and a half times K vectors and this many more, and grows by one in so many.
EXTRA_BASIS_VECTORS = 10
BASIS_GROWTH_DIVISOR = 8

#: The first step iterates the random basis this often. Each later step iterates it once.
FIRST_SUBSPACE_ITERATIONS = 4

#: For the temperature, the K-th value counts as at least this fraction of the largest.
MIN_RELATIVE_VALUE = 1e-3

#: On a wide matrix the basis trails the spectrum, and full steps would overshoot. They shrink by this factor.
WIDE_STEP_FACTOR = 0.5

#: Nesterov's momentum after t steps is t / (t + this), up to its limit.
NESTEROV_OFFSET = 3


class LowRankDescent:
    """A descent by accelerated proximal steps on N and Adam steps on log a and log b, in single precision.

    At the minimum the K-th singular value ties with the next ones, where the bound has a kink. So the
    steps follow a soft choice of the top K, which hardens as they go on.

    Attributes
    ----------
    steps
        The number of steps so far.
    estimate
        About the bound at the multipliers before the last step.
    """

    def __init__(self, weights: Floats, k: int, rng: np.random.Generator) -> None:
        self._is_transposed = weights.shape[0] < weights.shape[1]
        if self._is_transposed:
            weights = weights.T
        row_count, column_count = weights.shape
        self._k = min(k, column_count)
        self._rng = rng

        largest = float(weights.max())
        with np.errstate(over="ignore"):  # Dividing comes first, since tiny weights vanish in 32 bits.
            matrix = np.divide(weights, largest, out=np.empty(weights.shape, np.float32))
        np.maximum(matrix, -MAX_RELATIVE_LOSS, out=matrix)
        gain_count = int(np.count_nonzero(matrix > 0))
        magnitudes = np.maximum(matrix, -MAX_INITIAL_LOSS * positive_sum(matrix) / gain_count)
        np.abs(magnitudes, out=magnitudes)
        mean_magnitude = float(magnitudes.mean(dtype=float))
        matrix /= mean_magnitude
        self._matrix = matrix
        self._scale = largest * mean_magnitude

        # One array holds log a and then log b.
        line_means = np.concatenate([magnitudes.mean(axis=1), magnitudes.mean(axis=0)]) / mean_magnitude
        self._log_multipliers = np.log(line_means + MIN_INITIAL_MULTIPLIER).astype(float)
        self._adam = Adam(row_count + column_count, ADAM_MOMENTUM)
        self._n = np.maximum(matrix, np.divide(magnitudes, -mean_magnitude, out=magnitudes))
        self._extrapolated_n = self._n.copy()
        self._x = magnitudes  # Only its memory is used again.
        basis_width = min(column_count, self._k + EXTRA_BASIS_VECTORS + self._k // 2)
        self._basis = rng.standard_normal((column_count, basis_width), dtype=np.float32)
        self.steps = 0
        self.estimate = np.inf

    def step(self) -> None:
        """Move the multipliers once: a proximal step on N, and an Adam step on log a and log b."""
        row_count, column_count = self._matrix.shape
        roots = np.exp(self._log_multipliers / 2).astype(np.float32)
        root_a = roots[:row_count, None]
        root_b = roots[row_count:]
        self._update_x(root_a, root_b)
        values, vectors = self._compute_spectrum()
        decay = 1 / (1 + self.steps / LOW_RANK.half_life_steps)
        vectors, weighted_vectors = self._select_top_vectors(values, vectors, decay)

        step_length = LOW_RANK.multiplier_step_size * decay
        if column_count > 2 * LOW_RANK.max_basis_width:
            step_length *= WIDE_STEP_FACTOR
        gradient = np.zeros(row_count + column_count)
        row_gradient = gradient[:row_count]
        column_gradient = gradient[row_count:]
        excess = 0.0  # The sum of the positive parts of M - N.
        for slab in slabs(self._matrix):
            x = self._x[slab]
            root_c = root_a[slab] * root_b
            low_rank = (x @ vectors) @ weighted_vectors
            cell_gradients = (2 * root_c - x) * low_rank  # A multiple of Zhat * (c - N).
            row_gradient[slab] = cell_gradients.sum(axis=1)
            column_gradient += cell_gradients.sum(axis=0)
            excess += float(np.maximum(self._matrix[slab] - self._extrapolated_n[slab], 0).sum())
            self._take_proximal_step(slab, low_rank, root_c, step_length)

        log_step = LOW_RANK.scaling_step_size * decay**ADAM_DECAY_POWER * self._adam.direction(gradient)
        moved = self._log_multipliers - log_step
        self._log_multipliers = np.clip(moved, -MAX_LOG_MULTIPLIER, MAX_LOG_MULTIPLIER)
        self.estimate = (excess + float(values[-self._k :].sum()) / 4) * self._scale
        self.steps += 1

    def certificate(self) -> Certificate:
        """Return a copy of the present multipliers."""
        row_count = len(self._n)
        n = self._n.copy()
        a = np.exp(self._log_multipliers[:row_count])
        b = np.exp(self._log_multipliers[row_count:])
        if self._is_transposed:
            n = n.T
            a, b = b, a
        return Certificate(np.arange(len(a)), np.arange(len(b)), n, a, b, self._scale)

    def _update_x(self, root_a: Floats, root_b: Floats) -> None:
        """Compute X for the extrapolated N, in place."""
        for slab in slabs(self._matrix):
            root_c = root_a[slab] * root_b
            np.divide(self._extrapolated_n[slab], root_c, out=self._x[slab])
            self._x[slab] += root_c

    def _compute_spectrum(self) -> tuple[Floats, Floats]:
        """Return the leading squared singular values of X, rising, and their right singular vectors."""
        x = self._x
        if x.shape[1] <= max(LOW_RANK.max_columns_for_full_decomposition, 2 * self._basis.shape[1]):
            values, vectors = np.linalg.eigh((x.T @ x).astype(float))
            return values, vectors.astype(np.float32)
        iterations = 1
        if self.steps == 0:
            iterations = FIRST_SUBSPACE_ITERATIONS
        for _ in range(iterations):
            basis = np.linalg.qr(self._basis)[0]
            image = x @ basis
            self._basis = x.T @ image
        values, rotation = np.linalg.eigh((image.T @ image).astype(float))
        rotation = rotation.astype(np.float32)
        self._basis = self._basis @ rotation
        return values, basis @ rotation

    def _select_top_vectors(self, values: Floats, vectors: Floats, decay: float) -> tuple[Floats, Floats]:
        """Return the vectors in the soft top K as columns, and the same times their weights as rows.

        If even the last vector of the basis has weight, the basis is widened for the next step.
        """
        kth_value = max(values[-self._k], MIN_RELATIVE_VALUE * values[-1])
        weights = soft_top_k(values, self._k, LOW_RANK.temperature * decay * kth_value)
        column_count, basis_width = self._basis.shape
        max_width = min(column_count, LOW_RANK.max_basis_width + self._k)
        if weights[0] > 2 * LOW_RANK.min_vector_weight and basis_width == len(values) < max_width:
            added_width = 1 + basis_width // BASIS_GROWTH_DIVISOR
            added_vectors = self._rng.standard_normal((column_count, added_width), dtype=np.float32)
            self._basis = np.hstack([self._basis, added_vectors])
        is_kept = weights > LOW_RANK.min_vector_weight
        vectors = vectors[:, is_kept]
        weighted_vectors = vectors * weights[is_kept].astype(np.float32)
        return vectors, np.ascontiguousarray(weighted_vectors.T)

    def _take_proximal_step(self, slab: slice, low_rank: Floats, root_c: Floats, step_length: float) -> None:
        """Step N against Zhat by 2c times the length, then up by as much again, but not past M."""
        step_sizes = step_length * root_c
        lowered = self._extrapolated_n[slab] - step_sizes * low_rank
        new_n = np.maximum(lowered, np.minimum(self._matrix[slab], lowered + 2 * step_sizes * root_c))
        momentum = min(LOW_RANK.momentum, self.steps / (self.steps + NESTEROV_OFFSET))
        self._extrapolated_n[slab] = new_n + momentum * (new_n - self._n[slab])
        self._n[slab] = new_n
