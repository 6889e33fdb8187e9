"""Tools for gradient descent on a bound that is not smooth: a soft top K, and Adam's step direction."""

import numpy as np

from mwsdsp.blocks import Floats

#: These are added to denominators that may be 0: a temperature, a derivative, and a gradient's size.
TEMPERATURE_EPSILON = 1e-300
DERIVATIVE_EPSILON = 1e-9
ADAM_EPSILON = 1e-11

#: The level of the soft top K is found by so many Newton steps, each of at most so many temperatures.
NEWTON_STEPS = 4
MAX_NEWTON_STEP = 2.0


def _logistic(values: Floats) -> Floats:
    """Return 1 / (1 + exp(-values)), in a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(values / 2)


def soft_top_k(values: Floats, k: int, temperature: float) -> Floats:
    """Return weights from 0 to 1 that sum to about ``k``. At a low temperature the k largest values get 1."""
    if k >= len(values):
        return np.ones(len(values))
    ordered = np.sort(values)
    level = (ordered[-k] + ordered[-k - 1]) / 2
    logits = (values - level) / (temperature + TEMPERATURE_EPSILON)
    for _ in range(NEWTON_STEPS):
        weights = _logistic(logits)
        derivative = weights @ (1 - weights) + DERIVATIVE_EPSILON
        newton_step = (weights.sum() - k) / derivative
        logits -= min(MAX_NEWTON_STEP, max(-MAX_NEWTON_STEP, newton_step))
    return _logistic(logits)


class Adam:
    """The step direction of Kingma and Ba: a running mean of the gradients, over their running size.

    Parameters
    ----------
    momentum, square_decay
        The decay of the mean of the gradients, and of the mean of their squares: beta 1 and beta 2.
    """

    def __init__(
        self, shape: int | tuple[int, ...], momentum: float, square_decay: float = 0.99, dtype: type = float
    ) -> None:
        self._gradient_sum: Floats = np.zeros(shape, dtype)
        self._square_sum: Floats = np.zeros(shape, dtype)
        self._workspace: Floats = np.zeros(shape, dtype)
        self._momentum = momentum
        self._square_decay = square_decay
        self._steps = 0

    def direction(self, gradient: Floats) -> Floats:
        """Take in the next ``gradient``, and return the direction, which the next call overwrites."""
        self._steps += 1
        self._gradient_sum *= self._momentum
        self._gradient_sum += gradient
        self._square_sum *= self._square_decay
        self._square_sum += np.multiply(gradient, gradient, out=self._workspace)
        size = np.sqrt(self._square_sum, out=self._workspace)
        size += ADAM_EPSILON
        direction = np.divide(self._gradient_sum, size, out=self._workspace)
        # Both are plain decaying sums; this turns them into means.
        direction *= self._total_weight(self._square_decay) ** 0.5 / self._total_weight(self._momentum)
        return direction

    def _total_weight(self, decay: float) -> float:
        """Return the sum of the weights that all steps so far have in a sum with this ``decay``."""
        return (1 - decay**self._steps) / (1 - decay)
