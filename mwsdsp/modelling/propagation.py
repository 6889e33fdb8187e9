"""Handing a `System` to the compiled code, which rules out columns and rows by propagating bounds."""

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Mask
from mwsdsp.kernels import loading
from mwsdsp.kernels.states import Guard, Ranges
from mwsdsp.modelling.system import System
from mwsdsp.support.deadline import Deadline


class Propagator:
    """The inequalities of one submatrix with no cell in them. It never rules out what they allow.

    Attributes
    ----------
    guard
        For the kernels. Its variables are the columns, then the rows if any is mentioned, then the own ones.
    """

    def __init__(self, system: System) -> None:
        system = system.only(~system.mentions.cells)
        parts = system.parts
        lines = [parts.columns, parts.rows] if parts.rows.nnz else [parts.columns]
        by_line, count = sparse.hstack([*lines, parts.own], "csr"), sum(each.shape[1] for each in lines)
        by_variable = by_line.tocsc()
        self.guard = Guard(
            starts=by_line.indptr.astype(np.int64),
            variables=by_line.indices.astype(np.int64),
            factors=by_line.data.astype(float),
            limits=system.limits - parts.blocks @ np.ones(1),
            first_uses=by_variable.indptr.astype(np.int64),
            uses=by_variable.indices.astype(np.int64),
            low=np.append(np.zeros(count), system.low),
            high=np.append(np.ones(count), system.high),
            whole=np.append(np.ones(count, bool), system.whole),
        )
        self.involved: Mask = np.diff(by_variable.indptr)[: system.shape[1]] > 0

    def passes(self, sets: Mask, decided: np.ndarray | None = None) -> Mask:
        """For each set, whether it may be allowed. Its entries are for the ``decided`` columns, or for all."""
        order = np.arange(sets.shape[1]) if decided is None else decided
        verdicts, ranges = np.ones(len(sets), bool), Ranges.of(self.guard, 2)
        if kernels := loading.load(Deadline(0)):
            kernels.screen(self.guard, ranges, order.astype(np.int64), np.ascontiguousarray(sets), verdicts)
        return verdicts

    def menu(self, most: int) -> Mask | None:
        """All the sets that pass, unless on the way there are more than ``most``."""
        if (~self.involved).sum() > np.log2(most):
            return None
        order, sets = np.argsort(~self.involved, kind="stable"), np.zeros((1, 0), bool)
        for depth in range(1, len(order) + 1):
            sets = np.column_stack([np.repeat(sets, 2, axis=0), np.tile([False, True], len(sets))])
            if len(sets := sets[self.passes(sets, order[:depth])]) > most:
                return None
        return sets[:, np.argsort(order)]
