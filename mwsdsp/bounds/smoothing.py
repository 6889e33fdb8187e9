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

    def __init__(self, shape: int | tuple[int, ...], inertia: float, memory: float = 0.99) -> None:
        self._mean, self._square = np.zeros(shape), np.zeros(shape)
        self._inertia, self._memory, self._steps = inertia, memory, 0

    def direction(self, slopes: Floats) -> Floats:
        """Take in a gradient, and return the running mean over the running root mean square."""
        self._steps += 1
        self._mean += (1 - self._inertia) * (slopes - self._mean)
        self._square += (1 - self._memory) * (slopes * slopes - self._square)
        size = np.sqrt(self._square / (1 - self._memory**self._steps)) + 1e-12
        return self._mean / ((1 - self._inertia**self._steps) * size)
