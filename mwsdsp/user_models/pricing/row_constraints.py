"""What a model asks of the columns for the sake of one row, such as "at most one negative cell"."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.user_models.system import SLACK, System, variable_slices

#: How often bounds are passed on from one own variable to the next.
PASSES = 4


class RowGuards(NamedTuple):
    """A submatrix that takes one of these ``rows`` keeps that line of ``loads @ columns <= limits``."""

    rows: Indices
    loads: Any
    limits: Floats

    def as_system(self, shape: tuple[int, ...]) -> System:
        """Each line times its row. That is linear in the cells, and so can be priced."""
        loads, at, count = self.loads.tocoo(), variable_slices(shape), len(self.rows)
        lines = np.append(loads.row, np.arange(count))
        cells = at.cells.start + self.rows[loads.row] * shape[1] + loads.col
        entries = np.append(loads.data, -self.limits), (lines, np.append(cells, at.rows.start + self.rows))
        matrix, nothing = sparse.csr_array(entries, (count, at.auxiliary.start)), np.zeros(0)
        return System(
            shape, matrix, np.zeros(count), np.full(count, "", object), nothing, nothing, nothing > 0, nothing
        )


def find_single_rows(system: System) -> Indices:
    """For each inequality, the one row that it and all connected to it mention, or else -1."""
    rows, cells = system.coefficients.rows.tocoo(), system.coefficients.cells.tocoo()
    groups, lines = (
        system.components[np.append(rows.row, cells.row)],
        np.append(rows.col, cells.col // system.shape[1]),
    )
    first, last = np.full((2, len(system) + len(system.low)), [[system.shape[0]], [-1]])
    np.minimum.at(first, groups, lines)
    np.maximum.at(last, groups, lines)
    return np.where(first == last, last, -1)[system.components]


def row_guards(each: System) -> RowGuards:
    """Take each row, and see what the inequalities that concern only that row then leave to the columns."""
    rows = find_single_rows(each)
    system, rows = each.subsystem(rows >= 0), rows[rows >= 0]
    parts, cells = system.coefficients, system.coefficients.cells.tocoo()
    loads = parts.columns + sparse.csr_array(
        (cells.data, (cells.row, cells.col % each.shape[1])), parts.columns.shape
    )
    limits = system.limits - parts.blocks @ np.ones(1) - parts.rows.sum(axis=1)
    room = limits - loads.minimum(0).sum(axis=1)
    limits -= _least_of_own(
        parts.auxiliary.tocoo(), room, system.low.copy(), system.high.copy(), system.is_integer
    )
    limits += SLACK * (abs(loads).sum(axis=1) + np.abs(limits))
    # One column alone makes a forbidden cell, which needs no guard.
    binds = np.flatnonzero((loads.maximum(0).sum(axis=1) > limits) & (np.diff(loads.indptr) > 1))
    return RowGuards(rows[binds], loads[binds], limits[binds])


def _least_of_own(own: Any, room: Floats, low: Floats, high: Floats, is_integer: Mask) -> Floats:
    """The least that the own variables add to each inequality, given that they must fit in its ``room``."""
    rises = own.data > 0
    for _ in range(PASSES):
        terms = own.data * np.where(rises, low[own.col], high[own.col])
        least = np.bincount(own.row, terms, len(room))
        with np.errstate(invalid="ignore"):  # An endless range narrows nothing.
            ends = (room[own.row] - least[own.row] + terms) / own.data
        ends += np.where(rises, 1, -1) * 1e-7 * (1 + np.abs(ends))
        ends = np.where(is_integer[own.col], np.where(rises, np.floor(ends), np.ceil(ends)), ends)
        np.fmin.at(high, own.col[rises], ends[rises])
        np.fmax.at(low, own.col[~rises], ends[~rises])
    return least.astype(float)
