"""The cooling schedule that all annealing searches follow, cut into stages of one kernel call each."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

#: A function that gives the temperature at a fraction of the way from a first temperature to a last one.
Interpolation = Callable[[float, float, float], float]


def interpolate_linearly(first: float, last: float, fraction: float) -> float:
    """Return the temperature in a schedule that falls by equal differences in equal times."""
    return first + (last - first) * fraction


def interpolate_geometrically(first: float, last: float, fraction: float) -> float:
    """Return the temperature in a schedule that falls by equal ratios in equal times."""
    return first * math.pow(last / first, fraction)


class CoolingStage(NamedTuple):
    """A number of ``steps`` of a kernel, with the temperatures before and after them."""

    steps: int
    first_temperature: float
    last_temperature: float


def plan_cooling(
    interpolate: Interpolation, first: float, last: float, steps: int, per_stage: int, is_held: bool = False
) -> Iterator[CoolingStage]:
    """Yield the stages that go from the ``first`` temperature to the ``last`` in so many ``steps``.

    A stage has at most ``per_stage`` steps. If its temperature ``is_held`` constant, the last stage runs at
    the last temperature.
    """
    stage_starts = range(0, steps, per_stage)
    span = steps
    if is_held and len(stage_starts) > 1:
        span = stage_starts[-1]
    for start in stage_starts:
        length = min(per_stage, steps - start)
        before = interpolate(first, last, start / span)
        if is_held:
            yield CoolingStage(length, before, before)
        else:
            after = interpolate(first, last, (start + length) / span)
            yield CoolingStage(length, before, after)


def draw_log_uniform(rng: np.random.Generator, ends: tuple[float, float]) -> float:
    """Return a random number between the ``ends``, as likely in one order of magnitude as in another."""
    low, high = np.log(ends)
    return math.exp(rng.uniform(low, high))
