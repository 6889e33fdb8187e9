"""Fitting the problem to the user's models: its objective, its orientation, and what they rule out."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mwsdsp.blocks import Floats, Indices
from mwsdsp.problems.base import Problem
from mwsdsp.problems.data import Fees
from mwsdsp.problems.presolve import weight_step
from mwsdsp.rules import LineRules
from mwsdsp.user_models.model_reading import ModelReading
from mwsdsp.user_models.pricing.row_constraints import find_row_ties, find_single_rows
from mwsdsp.user_models.system import SLACK, System, variable_slices
from mwsdsp.user_models.use_limits import find_use_limits

#: Exact pricing can search the subsets of about this many lines.
SEARCHABLE_LINES = 64

#: A side that is up to this many times as long as the other is about as easy to search.
SIMILAR_LENGTH_FACTOR = 2

#: The lines of one side follow from the other if the share of them that are tied together is below this
#: fraction of the other side's share.
FOLLOWING_SIDE_FRACTION = 0.5


def tailored(problem: Problem, reading: ModelReading, is_compiled: bool) -> tuple[Problem, System, System]:
    """Return the problem with the models' objective, and the pricing and master constraints that go with it.

    Every submatrix that the models allow keeps its value. For compiled code the problem may be transposed.
    """
    pricing = replace(reading.each, gains=reading.each.gains / problem.scale)
    master = replace(reading.together, gains=reading.together.gains / problem.scale)
    if reading.terms is not None:
        problem = _add_objective_terms(problem, reading.terms, reading.each.combined_with(reading.together))
    if reading.ceiling is not None:  # A formulation's own objective need not move in the weights' steps.
        problem = replace(problem, step=0.0, step_error=0.0)
    if not is_compiled:
        return problem, pricing, master

    if problem.is_additive:
        problem, master = _restate_as_exclusive(problem, master, "rows")
        problem, master = _restate_as_exclusive(problem, master, "columns")
    transposed_pricing = pricing.transposed()
    weights = problem.weights.copy()
    _forbid_cells(weights, pricing, is_for_one_submatrix=True)
    _forbid_cells(weights, master, is_for_one_submatrix=False)
    weights = _gather_tied_rows(weights, pricing, problem.rules.rows)
    weights = _gather_tied_rows(weights.T, transposed_pricing, problem.rules.columns).T
    problem = replace(problem, weights=weights)
    if _is_better_transposed(pricing, transposed_pricing):
        return _transpose(problem), _share_among_tied_rows(transposed_pricing), master.transposed()
    return problem, _share_among_tied_rows(pricing), master


def _add_objective_terms(problem: Problem, terms: System, constraints: System) -> Problem:
    """Return the problem with the linear ``terms`` in its weights, fees and offset, and with their step."""
    scale = problem.scale
    step = 0.0
    step_error = 0.0
    if not constraints.gains[~constraints.is_integer].any():
        costs = (problem.rules.row_cost * scale, problem.rules.column_cost * scale)
        coefficients = np.unique([*terms.matrix.data, *constraints.gains])
        step, step_error = weight_step(problem.weights * scale, (*costs, *coefficients), True)
    gains = terms.prices(np.ones(1))
    return replace(
        problem,
        weights=problem.weights + gains.cells / scale,
        fees=Fees(-gains.rows / scale, -gains.columns / scale, -gains.blocks / scale),
        offset=float(-terms.limits[0] / scale),
        step=step / scale,
        step_error=step_error / scale,
    )


def _restate_as_exclusive(
    problem: Problem, master: System, side: Literal["rows", "columns"]
) -> tuple[Problem, System]:
    """If the master uses no line of a ``side`` twice, say so by the rule that every algorithm knows."""
    limits = find_use_limits(master, side)
    if not limits.is_exclusive.all():
        return problem, master
    exclusive = side if problem.rules.exclusive in (None, side) else "both"
    rules = replace(problem.rules, exclusive=exclusive)
    return replace(problem, rules=rules), master.subsystem(~limits.says_exclusive)


def _forbid_cells(weights: Floats, system: System, is_for_one_submatrix: bool) -> None:
    """Forbid, in place, each cell that one inequality rules out by its row, its column, both, or itself."""
    system = system.subsystem(~system.mentions.auxiliary)
    parts = system.coefficients
    slack = system.limits - parts.blocks @ np.ones(1) + SLACK * abs(system.matrix).sum(axis=1)
    if is_for_one_submatrix:  # Each variable after the count is at most 1.
        slack -= system.matrix[:, 1:].minimum(0).sum(axis=1)
    else:  # A use has no such limit, so a negative term can make up for anything.
        slack[system.matrix.minimum(0).sum(axis=1) < 0] = np.inf

    weights[_terms_above(parts.rows, slack).indices] = -np.inf
    weights[:, _terms_above(parts.columns, slack).indices] = -np.inf
    weights.flat[_terms_above(parts.cells, slack).indices] = -np.inf
    # A term above half of the slack cannot stand beside another one.
    clashes = _terms_above(parts.rows, slack / 2).T @ _terms_above(parts.columns, slack / 2)
    weights[clashes.nonzero()] = -np.inf


def _terms_above(coefficients: sparse.csr_array, levels: Floats) -> sparse.csr_array:
    """Return a matrix with a 1 for each term that is positive and above the level of its inequality."""
    terms = coefficients.tocoo()
    is_above = terms.data > np.maximum(levels[terms.row], 0)
    positions = (terms.row[is_above], terms.col[is_above])
    return sparse.csr_array((np.ones(is_above.sum()), positions), terms.shape)


def _is_better_transposed(pricing: System, transposed_pricing: System) -> bool:
    """Return whether the rows are the better side to search, so that they should become the columns.

    That is the side that the other follows from, or the only one that the model speaks of, or the shorter.
    """
    row_count, column_count = pricing.shape
    involves_rows = bool(pricing.involves_rows.any())
    involves_columns = bool(transposed_pricing.involves_rows.any())
    if involves_rows and involves_columns:
        tied_rows = _share_of_tied_rows(pricing)
        tied_columns = _share_of_tied_rows(transposed_pricing)
        if min(tied_rows, tied_columns) < FOLLOWING_SIDE_FRACTION * max(tied_rows, tied_columns):
            return tied_columns < tied_rows
    elif len(pricing):
        searchable_length = max(SEARCHABLE_LINES, SIMILAR_LENGTH_FACTOR * min(row_count, column_count))
        if max(row_count, column_count) <= searchable_length:
            return involves_rows
    return row_count < column_count


def _share_of_tied_rows(pricing: System) -> float:
    """Return the share of the rows that cannot decide alone once the columns are fixed."""
    row_count, column_count = pricing.shape
    ties = np.flatnonzero(find_row_ties(pricing))
    parts = pricing.coefficients
    tied_rows = np.union1d(parts.rows[ties].indices, parts.cells[ties].indices // column_count)
    return len(tied_rows) / row_count


def _transpose(problem: Problem) -> Problem:
    fees = Fees(problem.fees.columns, problem.fees.rows, problem.fees.block)
    rules = problem.rules.transposed()
    return replace(problem, transposed=True, weights=problem.weights.T, rules=rules, fees=fees)


def _find_leaders(pricing: System) -> Indices:
    """Return, for each row, the first of the rows that are taken together with it or not at all."""
    parts = pricing.coefficients
    mentions = pricing.mentions
    row_count = pricing.shape[0]
    is_pair = (np.diff(parts.rows.indptr) == 2) & ~(mentions.columns | mentions.cells | mentions.auxiliary)
    pairs = parts.rows[np.flatnonzero(is_pair)]
    rows = pairs.indices.reshape(-1, 2)
    coefficients = pairs.data.reshape(-1, 2)
    limits = -(parts.blocks @ np.ones(1))[is_pair]

    # A row implies the other one if it breaks the inequality alone. Rows that imply each other go together.
    implies = coefficients > limits[:, None] + SLACK * np.abs(coefficients).sum(axis=1, keepdims=True)
    arcs = (rows[implies], rows[:, ::-1][implies])
    graph = sparse.coo_array((np.ones(implies.sum()), arcs), (row_count, row_count))
    _, groups = connected_components(graph, connection="strong")
    _, first_rows = np.unique(groups, return_index=True)
    return np.asarray(first_rows[groups])


def _gather_tied_rows(weights: Floats, pricing: System, rules: LineRules) -> Floats:
    """Move the weights of rows that go together to the first of them, where every search sees their sum."""
    leaders = _find_leaders(pricing)
    if rules.cost or rules.most or (leaders == np.arange(len(leaders))).all():
        return weights
    gathered = np.zeros(weights.shape)
    np.add.at(gathered, leaders, weights)
    return np.where(np.isneginf(weights), -np.inf, gathered)


def _share_among_tied_rows(pricing: System) -> System:
    """Repeat each inequality on one row for the rows that go with it, so that each can decide alone."""
    row_count, column_count = pricing.shape
    leaders = _find_leaders(pricing)
    groups = sparse.csr_array((np.ones(row_count), (np.arange(row_count), leaders)))
    row_of = np.where(pricing.mentions.auxiliary, -1, find_single_rows(pricing))
    on_one_row = np.flatnonzero(row_of >= 0)
    positions, new_rows = (groups[row_of[on_one_row]] @ groups.T).nonzero()
    originals = on_one_row[positions]
    row_shifts = new_rows - row_of[originals]
    originals = originals[row_shifts != 0]
    row_shifts = row_shifts[row_shifts != 0]

    terms = pricing.matrix[originals].tocoo()
    where = variable_slices(pricing.shape)
    is_row = (terms.col >= where.rows.start) & (terms.col < where.rows.stop)
    is_cell = terms.col >= where.cells.start
    variables = terms.col + (is_row + column_count * is_cell) * row_shifts[terms.row]
    repeated = sparse.csr_array((terms.data, (terms.row, variables)), terms.shape)
    sources = np.append(np.arange(len(pricing)), originals)
    matrix = sparse.vstack([pricing.matrix, repeated], "csr")
    return replace(pricing, matrix=matrix, limits=pricing.limits[sources], names=pricing.names[sources])
