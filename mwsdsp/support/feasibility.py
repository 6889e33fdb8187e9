"""Checking a solution against the original matrix, with no model and no solver."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mwsdsp.blocks import Block, Floats, covered_weight, covers, overlaps
from mwsdsp.support.phrases import counted
from mwsdsp.support.sparse_storage import in_play

#: The relative difference allowed between a stated weight and the sum of the cells.
WEIGHT_TOLERANCE = 1e-9


class Stated(Protocol):
    """A submatrix as an answer states it."""

    @property
    def rows(self) -> Sequence[int]:
        """Indices from 0, not yet known to lie in the matrix."""

    @property
    def columns(self) -> Sequence[int]:
        """Indices from 0, not yet known to lie in the matrix."""

    @property
    def weight(self) -> float:
        """What its cells are said to add up to."""


def blocks_of(submatrices: Sequence[Stated]) -> list[Block]:
    """The submatrices as blocks."""
    return [Block(np.array(each.rows), np.array(each.columns)) for each in submatrices]


def layout_faults(shape: tuple[int, ...], submatrices: Sequence[Stated], overlap: bool = False) -> list[str]:
    """What keeps ``submatrices`` from being non-empty parts of such a matrix, disjoint if need be."""
    faults = []
    for number, each in enumerate(submatrices, 1):
        for name, indices, count in (("row", each.rows, shape[0]), ("column", each.columns, shape[1])):
            if not indices:
                faults.append(f"submatrix {number} has no {name}")
            elif min(indices) < 0 or max(indices) >= count:
                faults.append(f"submatrix {number} has a {name} outside 0..{count - 1}")
            elif len(set(indices)) < len(indices):
                faults.append(f"submatrix {number} lists a {name} twice")
    if faults or overlap:
        return faults
    pairs = np.argwhere(np.triu(overlaps(blocks_of(submatrices), shape))) + 1
    return [f"submatrices {first} and {second} share a cell" for first, second in pairs]


def rule_faults(rules: Any, submatrices: Sequence[Stated]) -> list[str]:
    """How ``submatrices`` break the `Rules`."""
    faults = []
    for name in ("rows", "columns"):
        side, sets = getattr(rules, name), [getattr(each, name) for each in submatrices]
        for number, lines in enumerate(sets, 1):
            if not side.admits(len(lines)):
                limit = (
                    f"--min-{name} {side.least}" if len(lines) < side.least else f"--max-{name} {side.most}"
                )
                faults.append(f"submatrix {number} has {counted(len(lines), name[:-1])}, against {limit}")
        if side.exclusive and len(set().union(*sets)) < sum(map(len, sets)):
            faults.append(f"two submatrices share a {name[:-1]}, against --exclusive {rules.exclusive}")
    return faults


def wrong_cells(weights: Floats, submatrices: Sequence[Stated]) -> int | None:
    """For the weights of a 0/1 table, the ones that are not covered and the zeros that are; else None."""
    cells = in_play(weights)
    signs = (cells > 0, (cells < 0) & (cells > -np.inf))
    if any(
        sign.any() and cells.max(where=sign, initial=-np.inf) > cells.min(where=sign, initial=np.inf)
        for sign in signs
    ):
        return None
    covered = (
        np.sign(weights[at][counts > 0]).sum() for at, counts in covers(blocks_of(submatrices), weights.shape)
    )
    return int(signs[0].sum() - sum(covered))


def solution_faults(
    weights: Floats,
    k: int,
    submatrices: Sequence[Stated],
    objective: float,
    rules: Any,
    bonus: float | None = None,
) -> list[str]:
    """Everything that is wrong with a claimed solution under the `Rules`; an empty list if it is right.

    The ``bonus`` is what a user's model is said to add to the objective.
    """
    if faults := layout_faults(weights.shape, submatrices, rules.overlap):
        return faults
    if len(submatrices) > k:
        faults.append(f"there are {len(submatrices)} submatrices, but K is {k}")
    sums = [block.weight(weights) for block in blocks_of(submatrices)]
    for number, (each, weight) in enumerate(zip(submatrices, sums, strict=True), 1):
        if weight == -math.inf:
            faults.append(f"submatrix {number} holds a forbidden cell")
        elif not math.isclose(weight, each.weight, rel_tol=WEIGHT_TOLERANCE):
            faults.append(f"submatrix {number} is said to weigh {each.weight}, but its cells sum to {weight}")
    if rules.overlap:
        sums = [covered_weight(weights, blocks_of(submatrices))]
    costs = sum(map(rules.cost, submatrices))
    slack = WEIGHT_TOLERANCE * (abs(bonus or 0) + costs + sum(abs(each) for each in sums if each > -math.inf))
    if not abs(sum(sums) - costs + (bonus or 0) - objective) <= slack < math.inf:
        net = f"the cells sum to {sum(sums)}" + (f" and the lines cost {costs}" if costs else "")
        net += f" and the model adds {bonus}" if bonus else ""
        faults.append(f"the objective is said to be {objective}, but {net}")
    return faults + rule_faults(rules, submatrices)
