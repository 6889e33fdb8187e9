"""The cooling that all annealing searches follow, cut into stages of one kernel call each."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

#: The heat after a share of the way from a first heat to a last one.
Fall = Callable[[float, float, float], float]


def linear(first: float, last: float, share: float) -> float:
    """Equal differences in equal times."""
    return first + (last - first) * share


def geometric(first: float, last: float, share: float) -> float:
    """Equal ratios in equal times."""
    return first * math.pow(last / first, share)


class CoolingStage(NamedTuple):
    """So many ``steps`` of a kernel, and the heat before and after them."""

    steps: int
    first_heat: float
    last_heat: float


def cooling(
    fall: Fall, first: float, last: float, steps: int, per_stage: int, is_held: bool = False
) -> Iterator[CoolingStage]:
    """Go from the ``first`` heat to the ``last`` in so many ``steps``, at most ``per_stage`` at a time.

    If each stage's first heat ``is_held`` throughout, the last stage begins at the last heat.
    """
    starts = range(0, steps, per_stage)
    span = starts[-1] if is_held and len(starts) > 1 else steps
    for done in starts:
        count = min(per_stage, steps - done)
        heat = fall(first, last, done / span)
        yield CoolingStage(count, heat, heat if is_held else fall(first, last, (done + count) / span))


def log_uniform(rng: np.random.Generator, ends: tuple[float, float]) -> float:
    """A number between the ``ends``, as likely in one order of magnitude as in another."""
    return math.exp(rng.uniform(*np.log(ends)))
