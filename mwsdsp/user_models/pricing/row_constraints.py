"""The constraints of a pricing model that concern a single row, such as "at most one negative cell"."""

from typing import Any

import numpy as np
from scipy import sparse

from mwsdsp.backends.conditioning import implied_ranges
from mwsdsp.backends.program import Program
from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.kernels.propagation import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE
from mwsdsp.user_models.system import SLACK, System, max_activities, variable_slices


def find_single_rows(system: System) -> Indices:
    """Return, for each inequality, the one row that it and all connected to it mention, or else -1."""
    row_count, column_count = system.shape
    row_terms = system.coefficients.rows.tocoo()
    cell_terms = system.coefficients.cells.tocoo()
    components = system.components[np.append(row_terms.row, cell_terms.row)]
    rows = np.append(row_terms.col, cell_terms.col // column_count)
    max_components = len(system) + len(system.low)
    first_rows = np.full(max_components, row_count)
    last_rows = np.full(max_components, -1)
    np.minimum.at(first_rows, components, rows)
    np.maximum.at(last_rows, components, rows)
    return np.where(first_rows == last_rows, last_rows, -1)[system.components]


def fix_row_as_taken(system: System) -> tuple[Any, Floats]:
    """Return the coefficients of the columns and the limits, if each inequality's single row is taken."""
    coefficients = system.coefficients
    cells = coefficients.cells.tocoo()
    cell_columns = cells.col % system.shape[1]
    cell_loads = sparse.csr_array((cells.data, (cells.row, cell_columns)), coefficients.columns.shape)
    limits = system.limits - coefficients.blocks @ np.ones(1) - coefficients.rows.sum(axis=1)
    return coefficients.columns + cell_loads, limits


def derive_cell_inequalities(each: System) -> System:
    """Return what each taken row asks of the columns, without auxiliary variables, and times that row.

    Those products are linear in the cells, so they can be priced.
    """
    rows = find_single_rows(each)
    system = each.subsystem(rows >= 0)
    rows = rows[rows >= 0]
    loads, limits = fix_row_as_taken(system)
    load_sizes = abs(loads).sum(axis=1)
    max_slack = limits - loads.minimum(0).sum(axis=1)
    max_slack += ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * (load_sizes + np.abs(limits))
    auxiliary = system.coefficients.auxiliary
    program = Program(system.gains, auxiliary, max_slack, system.low, system.high, system.is_integer)
    limits += max_activities(-auxiliary, *implied_ranges(program))
    limits += SLACK * (load_sizes + np.abs(limits))
    # An inequality in one column makes a forbidden cell, which the presolve has found.
    has_several_columns = np.diff(loads.indptr) > 1
    binding = np.flatnonzero((loads.maximum(0).sum(axis=1) > limits) & has_several_columns)
    return _multiply_by_rows(each.shape, rows[binding], loads[binding], limits[binding])


def _multiply_by_rows(shape: tuple[int, ...], rows: Indices, loads: Any, limits: Floats) -> System:
    """Return the system in which each of ``loads @ columns <= limits`` is multiplied by its row."""
    slices = variable_slices(shape)
    count = len(rows)
    terms = loads.tocoo()
    cell_variables = slices.cells.start + rows[terms.row] * shape[1] + terms.col
    constraints = np.append(terms.row, np.arange(count))
    variables = np.append(cell_variables, slices.rows.start + rows)
    coefficients = np.append(terms.data, -limits)
    return System(
        shape,
        matrix=sparse.csr_array((coefficients, (constraints, variables)), (count, slices.auxiliary.start)),
        limits=np.zeros(count),
        names=np.full(count, "", object),
        low=np.zeros(0),
        high=np.zeros(0),
        is_integer=np.zeros(0, bool),
        gains=np.zeros(0),
    )


def find_row_ties(system: System) -> Mask:
    """Return which inequalities involve rows, but not one row alone."""
    return system.involves_rows & (find_single_rows(system) < 0)
