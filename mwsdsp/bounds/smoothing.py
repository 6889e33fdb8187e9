"""Tools that the descents on both bounds share."""

import numpy as np

from mwsdsp.blocks import Floats


def soft_top(values: Floats, k: int, temperature: float) -> Floats:
    """Shares between 0 and 1 that sum to about ``k``, and go to the k largest values as it gets cold."""
    if k >= len(values):
        return np.ones(len(values))
    ordered = np.sort(values)
    scaled = (values - (ordered[-k] + ordered[-k - 1]) / 2) / (temperature + 1e-300)
    for _ in range(4):  # Newton's method on the level.
        shares = 0.5 + 0.5 * np.tanh(scaled / 2)
        scaled -= min(2.0, max(-2.0, (shares.sum() - k) / (shares @ (1 - shares) + 1e-9)))
    return 0.5 + 0.5 * np.tanh(scaled / 2)


class Adam:
    """The step direction of Kingma and Ba: a running mean of slopes, over their running size."""

    def __init__(
        self, shape: int | tuple[int, ...], inertia: float, memory: float = 0.99, dtype: type = float
    ) -> None:
        self._mean, self._square, self._scratch = np.zeros((3, *np.atleast_1d(shape)), dtype)
        self._inertia, self._memory, self._steps = inertia, memory, 0

    def direction(self, slopes: Floats) -> Floats:
        """Take in the next ``slopes``, and return the direction, which the next call overwrites."""
        self._steps += 1
        mean, square, scratch = self._mean, self._square, self._scratch
        mean *= self._inertia
        mean += slopes
        square *= self._memory
        square += np.multiply(slopes, slopes, out=scratch)
        size = np.sqrt(square, out=scratch)
        size += 1e-11
        np.divide(mean, size, out=scratch)
        # Both are plain decaying sums; this turns them into means.
        lengths = [(1 - rate**self._steps) / (1 - rate) for rate in (self._inertia, self._memory)]
        scratch *= lengths[1] ** 0.5 / lengths[0]
        return scratch
