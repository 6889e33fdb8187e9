"""Fitting the problem to the user's models: its objective, its orientation, and what they rule out."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mwsdsp.blocks import Floats, Indices
from mwsdsp.problems.base import Problem
from mwsdsp.problems.data import Fees
from mwsdsp.problems.presolve import weight_step
from mwsdsp.rules import LineRules
from mwsdsp.user_models.model_reading import ModelReading
from mwsdsp.user_models.pricing.row_constraints import find_single_rows
from mwsdsp.user_models.system import SLACK, System, variable_slices
from mwsdsp.user_models.use_limits import use_limits

#: Exact pricing can search the subsets of about this many lines.
SEARCHABLE = 64


def tailored(problem: Problem, reading: ModelReading, is_compiled: bool) -> tuple[Problem, System, System]:
    """The problem with the models' objective, and the two systems in its orientation.

    Every submatrix that the models allow keeps its value. For compiled code the problem may be turned.
    """
    each, together = (
        replace(one, gains=one.gains / problem.scale) for one in (reading.each, reading.together)
    )
    if reading.terms is not None:
        problem = _with_terms(problem, reading.terms, reading.each.combined_with(reading.together))
    if reading.ceiling is not None:  # A formulation's own objective need not move in the weights' steps.
        problem = replace(problem, step=0.0, step_error=0.0)
    if not is_compiled:
        return problem, each, together
    for side, name in enumerate(("rows", "columns")) if problem.is_additive else ():
        if (limits := use_limits(together, side)).exclusive.all():  # The searches know that rule.
            rules = replace(
                problem.rules, exclusive=name if problem.rules.exclusive in (None, name) else "both"
            )
            problem, together = replace(problem, rules=rules), together.subsystem(~limits.sources)
    weights = _forbidding(problem.weights, each, together)
    weights = _gathered(weights, each, problem.rules.rows)
    weights = _gathered(weights.T, turned := each.transposed(), problem.rules.columns).T
    problem = replace(problem, weights=weights)
    if not _is_better_turned(each, turned):
        return problem, _shared_out(each), together
    rows, columns, block = problem.fees
    changes: dict[str, Any] = {
        "weights": weights.T,
        "rules": problem.rules.transposed(),
        "fees": Fees(columns, rows, block),
    }
    return replace(problem, transposed=True, **changes), _shared_out(turned), together.transposed()


def _is_better_turned(each: System, turned: System) -> bool:
    """The columns are searched. They should be few, or the only side that the model speaks of.

    The rows should then decide alone, if they do on one side only.
    """
    rows, columns = each.shape
    is_one_sided = bool(each) and not (each.involves_rows.any() and turned.involves_rows.any())
    if is_one_sided and max(rows, columns) <= max(SEARCHABLE, 2 * min(rows, columns)):
        return bool(each.involves_rows.any())
    alone, turned_alone = (
        bool((find_single_rows(one) >= 0)[one.involves_rows].all()) for one in (each, turned)
    )
    return turned_alone if alone != turned_alone and not is_one_sided else rows < columns


def _with_terms(problem: Problem, terms: System, own: System) -> Problem:
    scale, rules, gains = problem.scale, problem.rules, terms.prices(np.ones(1))
    steps = (rules.row_cost * scale, rules.column_cost * scale, *np.unique([*terms.matrix.data, *own.gains]))
    step, error = (
        (0, 0) if own.gains[~own.is_integer].any() else weight_step(problem.weights * scale, steps, True)
    )
    return replace(
        problem,
        weights=problem.weights + gains.cells / scale,
        fees=Fees(-gains.rows / scale, -gains.columns / scale, -gains.blocks / scale),
        offset=float(-terms.limits[0] / scale),
        step=step / scale,
        step_error=error / scale,
    )


def _forbidding(weights: Floats, each: System, together: System) -> Floats:
    """Forbid the cells that one inequality rules out, by itself, or by its row and its column."""
    weights = weights.copy()
    for system, is_single in ((each, True), (together, False)):
        system = system.subsystem(~system.mentions.auxiliary)
        parts, others = system.coefficients, system.matrix[:, int(is_single) :]
        # One submatrix has each variable at most 1. Several may have any number, so no term may be negative.
        least = others.minimum(0).sum(axis=1)
        room = system.limits - parts.blocks @ np.ones(1) - least + SLACK * abs(system.matrix).sum(axis=1)
        room = np.where(is_single | (least == 0), room, np.inf)
        rows, columns, cells = (side.maximum(0).tocoo() for side in parts[1:4])
        weights[rows.col[rows.data > room[rows.row]]] = -np.inf
        weights[:, columns.col[columns.data > room[columns.row]]] = -np.inf
        weights.flat[cells.col[cells.data > room[cells.row]]] = -np.inf
        # A term above half the room cannot stand beside another one.
        rows, columns = (_above(side, room / 2) for side in (rows, columns))
        weights[(rows.T @ columns).nonzero()] = -np.inf
    return weights


def _above(terms: sparse.coo_array, levels: Floats) -> sparse.coo_array:
    return sparse.coo_array((1.0 * (terms.data > levels[terms.row]), (terms.row, terms.col)), terms.shape)


def _leaders(each: System) -> Indices:
    """For each row, the first of those that are taken all or none."""
    parts, mentions, count = each.coefficients, each.mentions, each.shape[0]
    is_pair = (np.diff(parts.rows.indptr) == 2) & ~(mentions.columns | mentions.cells | mentions.auxiliary)
    pairs, room = parts.rows[np.flatnonzero(is_pair)], -(parts.blocks @ np.ones(1))[is_pair]
    lines, factors = pairs.indices.reshape(-1, 2), pairs.data.reshape(-1, 2)
    # A row brings the other one if it breaks the inequality alone. Rows that bring each other go together.
    brings = factors > room[:, None] + SLACK * np.abs(factors).sum(axis=1, keepdims=True)
    graph = sparse.coo_array((np.ones(brings.sum()), (lines[brings], lines[:, ::-1][brings])), (count, count))
    groups = connected_components(graph, connection="strong")[1]
    return np.asarray(np.unique(groups, return_index=True)[1][groups])


def _gathered(weights: Floats, each: System, rules: LineRules) -> Floats:
    """Rows that go together hand their weights to the first of them, where every search sees it."""
    leaders = _leaders(each)
    if rules.cost or rules.most or (leaders == np.arange(len(leaders))).all():
        return weights
    gathered = np.zeros(weights.shape)
    np.add.at(gathered, leaders, weights)
    return np.where(np.isneginf(weights), -np.inf, gathered)


def _shared_out(each: System) -> System:
    """What is asked of one row is also asked of those that go with it. Said so, each can decide alone."""
    leaders, rows = _leaders(each), np.where(each.mentions.auxiliary, -1, find_single_rows(each))
    kin = sparse.csr_array((np.ones(len(leaders)), (np.arange(len(leaders)), leaders)))
    asked = np.flatnonzero(rows >= 0)
    lines, targets = (kin[rows[asked]] @ kin.T).nonzero()
    lines, targets = (one[targets != rows[asked[lines]]] for one in (asked[lines], targets))
    terms, at = each.matrix[lines].tocoo(), variable_slices(each.shape)
    strides = np.select(
        [terms.col >= at.cells.start, terms.col >= at.columns.start, terms.col > 0], [each.shape[1], 0, 1]
    )
    moved = terms.col + strides * (targets - rows[lines])[terms.row]
    matrix = sparse.vstack(
        [each.matrix, sparse.csr_array((terms.data, (terms.row, moved)), terms.shape)], "csr"
    )
    copied = np.append(np.arange(len(each)), lines)
    return replace(each, matrix=matrix, limits=each.limits[copied], names=each.names[copied])
