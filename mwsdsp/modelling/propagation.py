"""Handing a `System` to the compiled code, which rules out sets of columns by propagating bounds."""

from typing import Any

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Floats, Mask
from mwsdsp.kernels import loading
from mwsdsp.kernels.propagating import Guard, Ranges
from mwsdsp.modelling.system import System
from mwsdsp.support.deadline import Deadline


def guard_of(lines: Any, most: int, limits: Floats, system: System) -> Guard:
    """Inequalities in counts from 0 to ``most``, and in the own variables of ``system``."""
    by_line, count = sparse.hstack([lines, system.parts.own], "csr"), lines.shape[1]
    # Those that only define an own variable go first.
    order = np.argsort(np.diff(system.parts.own.indptr), kind="stable")
    by_line = by_line[order]
    by_variable = by_line.tocsc()
    return Guard(
        starts=by_line.indptr.astype(np.int64),
        variables=by_line.indices.astype(np.int64),
        factors=by_line.data.astype(float),
        limits=limits[order],
        first_uses=by_variable.indptr.astype(np.int64),
        uses=by_variable.indices.astype(np.int64),
        low=np.append(np.zeros(count), system.low),
        high=np.append(np.full(count, float(most)), system.high),
        whole=np.append(np.ones(count, bool), system.whole),
    )


class Propagator:
    """Inequalities in the columns of one submatrix. It never rules out a set that they allow.

    Its ``menu`` has all the sets that pass, once `list_menu` has found them to be few.
    """

    def __init__(self, system: System) -> None:
        parts = system.parts
        self.guard = guard_of(parts.columns, 1, system.limits - parts.blocks @ np.ones(1), system)
        self.involved: Mask = np.diff(self.guard.first_uses)[: system.shape[1]] > 0
        self.menu: Mask | None = None

    def passes(self, sets: Mask, decided: np.ndarray | None = None) -> Mask:
        """For each set, whether it may be allowed. It lists the ``decided`` columns, or all."""
        order = np.arange(sets.shape[1]) if decided is None else decided
        verdicts, ranges = np.ones(len(sets), bool), Ranges.of(self.guard, 2)
        if kernels := loading.load(Deadline(0)):
            kernels.screen(self.guard, ranges, order.astype(np.int64), np.ascontiguousarray(sets), verdicts)
        return verdicts

    def list_menu(self, most: int) -> None:
        """List all the sets that pass, unless on the way there are more than ``most``."""
        if (~self.involved).sum() > np.log2(most):
            return
        order, sets = np.argsort(~self.involved, kind="stable"), np.zeros((1, 0), bool)
        for depth in range(1, len(order) + 1):
            sets = np.column_stack([np.repeat(sets, 2, axis=0), np.tile([False, True], len(sets))])
            if len(sets := sets[self.passes(sets, order[:depth])]) > most:
                return
        self.menu = sets[:, np.argsort(order)]
