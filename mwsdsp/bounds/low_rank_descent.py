"""Minimising the low-rank bound over its multipliers. Nothing here needs to be exact: it only steers."""

import numpy as np

from mwsdsp.blocks import Floats, positive_sum, slabs
from mwsdsp.bounds.certificate import Certificate
from mwsdsp.bounds.smoothing import Adam, soft_top
from mwsdsp.tuning.proofs import LOW_RANK


class LowRankDescent:
    """Accelerated proximal steps on N and Adam steps on log a and log b, in single precision.

    At the minimum the K-th singular value ties with the next ones, where the bound has a kink. So the
    steps follow a soft choice of the top K, which hardens as they go on.

    Attributes
    ----------
    estimate
        About the bound at the multipliers before the last step.
    """

    def __init__(self, weights: Floats, k: int, rng: np.random.Generator) -> None:
        self._turned = weights.shape[0] < weights.shape[1]
        weights = weights.T if self._turned else weights
        rows, columns = weights.shape
        self._k, largest = min(k, columns), float(weights.max())
        with np.errstate(over="ignore"):  # Dividing comes first, since tiny weights vanish in 32 bits.
            matrix = np.divide(weights, largest, out=np.empty(weights.shape, np.float32))
        np.maximum(matrix, -1e6, out=matrix)
        sizes = np.maximum(matrix, -2 * positive_sum(matrix) / int(np.count_nonzero(matrix > 0)))
        np.abs(sizes, out=sizes)
        mean = float(sizes.mean(dtype=float))
        self._scale = largest * mean
        matrix /= mean
        self._matrix = matrix
        means = np.concatenate([sizes.mean(axis=1), sizes.mean(axis=0)]) / mean
        self._logs = np.log(means + 1e-3).astype(float)
        self._adam = Adam(rows + columns, 0.8)
        self._n = np.maximum(matrix, np.divide(sizes, -mean, out=sizes))
        self._ahead = self._n.copy()
        self._x = sizes
        width = min(columns, self._k + 10 + self._k // 2)
        self._basis = rng.standard_normal((columns, width), dtype=np.float32)
        self._rng = rng
        self.steps, self.estimate = 0, np.inf

    def _spectrum(self) -> tuple[Floats, Floats]:
        """The leading squared singular values of X, and their right singular vectors."""
        x = self._x
        if x.shape[1] <= max(LOW_RANK.full_columns, 2 * self._basis.shape[1]):
            values, vectors = np.linalg.eigh((x.T @ x).astype(float))
            return values, vectors.astype(np.float32)
        for _ in range(1 if self.steps else 4):
            basis = np.linalg.qr(self._basis)[0]
            image = x @ basis
            self._basis = x.T @ image
        values, turn = np.linalg.eigh((image.T @ image).astype(float))
        turn = turn.astype(np.float32)
        self._basis = self._basis @ turn
        return values, basis @ turn

    def step(self) -> None:
        """Move the multipliers once: a proximal step on N, and an Adam step on log a and log b."""
        rows, columns = self._matrix.shape
        roots = np.exp(self._logs / 2).astype(np.float32)
        root_a, root_b = roots[:rows, None], roots[rows:]
        parts = slabs(self._matrix)
        for part in parts:
            root_c = root_a[part] * root_b
            np.divide(self._ahead[part], root_c, out=self._x[part])
            self._x[part] += root_c
        values, vectors = self._spectrum()
        decay = 1 / (1 + self.steps / LOW_RANK.half_steps)
        shares = soft_top(
            values, self._k, LOW_RANK.temperature * decay * max(values[-self._k], 1e-3 * values[-1])
        )
        width = self._basis.shape[1]
        if shares[0] > 2 * LOW_RANK.least_share and width == len(values) < min(
            columns, LOW_RANK.most_width + self._k
        ):
            more = self._rng.standard_normal((columns, 1 + width // 8), dtype=np.float32)
            self._basis = np.hstack([self._basis, more])
        vectors, shares = vectors[:, shares > LOW_RANK.least_share], shares[shares > LOW_RANK.least_share]
        weighted = np.ascontiguousarray((vectors * shares.astype(np.float32)).T)

        # On a wide matrix the basis trails the spectrum, and full steps would overshoot.
        length = LOW_RANK.step * decay * (0.5 if columns > 2 * LOW_RANK.most_width else 1)
        slopes, excess = np.zeros(rows + columns), 0.0
        for part in parts:
            x, root_c = self._x[part], root_a[part] * root_b
            low_rank = (x @ vectors) @ weighted
            pull = (2 * root_c - x) * low_rank  # A multiple of Zhat * (c - N).
            slopes[:rows][part] = pull.sum(axis=1)
            slopes[rows:] += pull.sum(axis=0)
            excess += float(np.maximum(self._matrix[part] - self._ahead[part], 0).sum())
            self._move(part, low_rank, root_c, length)
        self._logs = np.clip(self._logs - LOW_RANK.rate * decay**0.75 * self._adam.direction(slopes), -14, 14)
        self.estimate = (excess + float(values[-self._k :].sum()) / 4) * self._scale
        self.steps += 1

    def _move(self, part: slice, low_rank: Floats, root_c: Floats, length: float) -> None:
        """Step N against Zhat by 2c * length, then up by as much again, but not past M."""
        reach = length * root_c
        lowered = self._ahead[part] - reach * low_rank
        new = np.maximum(lowered, np.minimum(self._matrix[part], lowered + 2 * reach * root_c))
        self._ahead[part] = new + min(LOW_RANK.momentum, self.steps / (self.steps + 3)) * (
            new - self._n[part]
        )
        self._n[part] = new

    def certificate(self) -> Certificate:
        """A copy of the present multipliers."""
        rows = len(self._n)
        n, a, b = self._n.copy(), np.exp(self._logs[:rows]), np.exp(self._logs[rows:])
        n, a, b = (n.T, b, a) if self._turned else (n, a, b)
        return Certificate(np.arange(len(a)), np.arange(len(b)), n, a, b, self._scale)
