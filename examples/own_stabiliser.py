"""Column generation with a stabiliser and a stopping rule of one's own."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mwsdsp
from mwsdsp.master.loop import Generation


def box_step(state: Generation) -> Iterator[np.ndarray]:
    """Price first at the LP's duals cut off to a box around the centre."""
    if state.centre:
        width = 0.25 * state.problem.largest
        yield np.clip(state.relaxation.duals, state.centre.duals - width, state.centre.duals + width)


def is_close(state: Generation) -> bool:
    """Stop once the LP is within 1% of the best bound."""
    return state.bound <= 1.01 * state.relaxation.value


path = Path(__file__).with_name("tiny.csv")
result = mwsdsp.solve(path, 2, stabiliser=box_step, stopping_rule=is_close, pricing_stages=["enumeration"])
print(f"{result.objective:g}, {result.status}")
