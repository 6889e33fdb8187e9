"""A run of column generation, told from what the driver hands to an observer."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import numpy as np
from markup import table

import mwsdsp
from mwsdsp.blocks import Floats
from mwsdsp.bounds.lagrangian import lagrangian_bound
from mwsdsp.methods.cg import Round
from mwsdsp.models.master import MasterData

K = 2

#: Exact pricing and a count of iterations leave nothing to chance or to the clock.
SETTINGS = {
    "method": "cg",
    "stabilise": False,
    "iterations": 5,
    "pricing_stages": ["enumeration"],
    "pricing_solver": "highs",
}


def _exact(value: float) -> str:
    """Fractions let a reader check the sums, and hide the solver's rounding."""
    return str(Fraction(value).limit_denominator(1000))


def _names(letter: str, indices: Iterable[int]) -> str:
    return " ".join(f"{letter}{index}" for index in indices)


def _grid(title: str, cells: Floats) -> str:
    lines = ([f"**r{row}**", *map(_exact, values)] for row, values in enumerate(cells))
    return table([title, *_names("c", range(cells.shape[1])).split()], lines)


def _master(state: Round) -> list[str]:
    data, relaxation = state.master, state.relaxation
    assert isinstance(data, MasterData)
    candidates = [
        [f"x{index}", _names("r", rows), _names("c", columns), _exact(weight), _exact(share)]
        for index, (rows, columns, weight, share) in enumerate(
            zip(data.rows, data.columns, data.weights, relaxation.shares, strict=True)
        )
    ]
    groups = [
        [
            " ".join(f"r{row}c{column}" for row, column in np.argwhere(state.group_of == group)),
            " + ".join(f"x{index}" for index in members) + " ≤ 1",
            _exact(dual),
        ]
        for group, (members, dual) in enumerate(zip(data.groups, relaxation.group_duals, strict=True))
    ]
    return [
        f"The LP master has the value {_exact(relaxation.value)}.",
        table(["Candidate", "Rows", "Columns", "Weight", "LP value"], candidates),
        table(
            ["Cells of the group", "Constraint", "Dual"],
            [*groups, ["(the limit)", f"all candidates ≤ {data.k}", f"θ = {_exact(relaxation.theta)}"]],
        ),
    ]


def _pricing(state: Round) -> list[str]:
    profits, theta, duals = state.pricing.profits, state.pricing.threshold, state.relaxation.duals
    found = [
        f"- x{index}: rows {_names('r', block.rows)}, columns {_names('c', block.columns)}, "
        f"profit {_exact(block.weight(profits))}"
        for index, block in enumerate(state.candidates, len(state.master.rows))
    ]
    best = max([theta, *(block.weight(profits) for block in state.candidates)])
    question = f"Pricing looks for a profit above θ = {_exact(theta)} and finds"
    return [
        _grid("M - λ", profits),
        *([f"{question}:", "\n".join(found)] if found else [f"{question} none."]),
        f"The duals prove the bound {_exact(duals.sum())} + {K} * {_exact(best)} = "
        f"{_exact(lagrangian_bound(duals, K, best))}. "
        f"The optimum is now known to be at least {_exact(state.objective)} "
        f"and at most {_exact(state.upper_bound)}.",
    ]


def walkthrough(path: Path) -> str:
    """Solve the matrix in ``path``, and describe each iteration and the result."""
    instance = mwsdsp.Instance.of(path)
    rounds: list[Round] = []
    result = mwsdsp.solve(instance, K, config=mwsdsp.Config().updated(SETTINGS), observer=rounds.append)
    parts = ["## The matrix", _grid("M", instance.weights)]
    for state in rounds:
        parts += [f"## Iteration {state.iteration}", *_master(state), *_pricing(state)]
    solution = [
        [_names("r", each.rows), _names("c", each.columns), _exact(each.weight)]
        for each in result.submatrices
    ]
    parts += [
        "## Result",
        f"The status is `{result.status}`, with the objective {_exact(result.objective)}.",
        table(["Rows", "Columns", "Weight"], solution),
    ]
    return "\n\n".join(parts)
