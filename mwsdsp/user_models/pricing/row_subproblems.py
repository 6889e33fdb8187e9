"""Splitting a pricing model into the pieces that remain once the columns are fixed."""

from typing import Any

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Floats, Mask
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.propagation import RELATIVE_STRETCH, STRETCH
from mwsdsp.kernels.row_subproblems import END, UNLISTED, RowSubproblems, SubproblemWorkspace
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.pricing.row_constraints import find_single_rows
from mwsdsp.user_models.system import System, max_activities

#: The kernels of a `RowSubproblemSolver`.
ROW_SUBPROBLEM_KERNELS = ("adjust_sets", "bound_sets")

#: A fine that only makes a forced row add more than nothing.
TOKEN_FINE = 1e-30


def pieces_of(system: System) -> RowSubproblems:
    """Each group of the ``system`` may mention one row at most. All the ``base`` is yet to be searched."""
    parts, row, cells = system.coefficients, find_single_rows(system), system.coefficients.cells.tocoo()
    rows, of_row = system.shape[0] * bool((row >= 0).any()), np.flatnonzero(row >= 0)
    piece_of = np.where(
        row >= 0, row, 2 * rows + np.unique(system.components * (row < 0), return_inverse=True)[1]
    )
    owner, terms = np.zeros(len(system.low), np.int64), parts.auxiliary.tocoo()
    owner[terms.col] = piece_of[terms.row]
    count = max(2 * rows, piece_of.max(initial=-1) + 1)

    # A row's inequalities and helpers come twice: with the row taken, and with it left out.
    doubled = np.flatnonzero(owner < rows)
    owner, piece_of = np.append(owner, rows + owner[doubled]), np.append(piece_of, rows + row[of_row])
    order = np.argsort(owner, kind="stable")
    ranges: tuple[Any, ...] = (system.low, system.high, system.is_integer, system.gains)
    low, high, is_integer, gains = (np.append(each, each[doubled])[order] for each in ranges)
    own = sparse.csr_array(sparse.block_diag([parts.auxiliary, parts.auxiliary[of_row][:, doubled]], "csr"))[
        :, order
    ]
    by_cell = sparse.csr_array((cells.data, (cells.row, cells.col % system.shape[1])), parts.columns.shape)
    loads = sparse.vstack([parts.columns + by_cell, parts.columns[of_row]], "csr")
    limits = system.limits - parts.blocks @ np.ones(1)
    limits = np.append(limits - parts.rows.sum(axis=1), limits[of_row])
    reach = np.nan_to_num(np.maximum(np.abs(low), np.abs(high)), posinf=0)
    limits += STRETCH + RELATIVE_STRETCH * (np.abs(limits) + abs(loads).sum(axis=1) + abs(own) @ reach)

    most = max_activities(own, low, high)
    kept = np.flatnonzero(most + loads.maximum(0).sum(axis=1) > limits)
    own, loads, piece_of, limits = own[kept], loads[kept].tocsc(), piece_of[kept], limits[kept]
    heads, links = np.full(count, END), np.full(len(kept), UNLISTED)
    for line in np.flatnonzero(most[kept] > limits).tolist():
        links[line], heads[piece_of[line]] = heads[piece_of[line]], line
    first_helpers = np.searchsorted(owner[order], np.arange(count + 1))
    best = np.bincount(owner[order], gains * np.where(gains > 0, high, np.where(gains < 0, low, 0)), count)
    is_free = np.bincount(piece_of, minlength=count)[rows : 2 * rows] == 0
    return RowSubproblems(
        first_touches=loads.indptr.astype(np.int64),
        touched=loads.indices.astype(np.int64),
        loads=loads.data.astype(float),
        piece_of=piece_of.astype(np.int64),
        limits=limits,
        starts=own.indptr.astype(np.int64),
        helpers=(own.indices - first_helpers[owner[order][own.indices]]).astype(np.int64),
        coefficients=own.data.astype(float),
        heads=heads,
        links=links,
        first_helpers=first_helpers,
        low=low,
        high=high,
        is_integer=is_integer,
        gains=gains,
        base=np.full(count, np.inf),
        ceilings=np.where(is_free, best[:rows] - best[rows : 2 * rows], np.inf),
    )


class RowSubproblemSolver:
    """Says for sets of columns which rows are barred or forced, and what the helpers gain at most."""

    def __init__(self, system: System) -> None:
        """It waits for the kernels."""
        kernels = kernel_loader.load(Deadline(), *ROW_SUBPROBLEM_KERNELS)
        assert kernels
        self._kernels, (self._rows, columns), self.subproblems = kernels, system.shape, pieces_of(system)
        self.max_gain = system.max_gain
        slate, nothing = self.new_workspace(), np.zeros((1, columns), bool)
        kernels.adjust_sets(
            self.subproblems, slate, nothing, np.zeros((1, self._rows)), 0.0, False, np.zeros(1)
        )
        self.subproblems.base[:] = slate.worths

    def new_workspace(self) -> SubproblemWorkspace:
        """Scratch space for one thread."""
        return SubproblemWorkspace.of(self.subproblems, self._rows)

    @property
    def work(self) -> float:
        """About the additions for one set with a few columns."""
        pieces = self.subproblems
        touches = 3 * np.diff(pieces.first_touches).mean()
        return float(
            4 * len(pieces.base) + 25 * touches * (1 + len(pieces.coefficients) / (len(pieces.limits) + 1))
        )

    def adjusted(
        self, sets: Mask, sums: Floats, fine: float = TOKEN_FINE, is_lazy: bool = True
    ) -> tuple[Floats, Floats]:
        """What each row adds to each set, from its ``sums``, and what each set gains with no row.

        `mwsdsp.kernels.row_subproblems.solve_row_subproblems` explains the rest.
        """
        sums, constants, sets = (
            np.array(sums, float, order="C"),
            np.zeros(len(sets)),
            np.ascontiguousarray(sets, bool),
        )
        self._kernels.adjust_sets(
            self.subproblems, self.new_workspace(), sets, sums, fine, is_lazy, constants
        )
        return sums, constants

    def bounds(self, packed: np.ndarray, columns: Floats, start: Floats, prices: Floats) -> Floats:
        """The most profit of each packed set, from the profits of the ``columns`` and the prices."""
        values = np.zeros(len(packed))
        self._kernels.bound_sets(
            self.subproblems, self.new_workspace(), columns, start, prices, packed, values
        )
        return values
