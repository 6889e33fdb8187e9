"""What single inequalities of a master say about the use of single lines."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Floats, Mask
from mwsdsp.user_models.system import SLACK, System, max_activities, variable_slices


class UseLimits(NamedTuple):
    """Which lines are ``required`` and which ``exclusive``, and the inequalities that say the latter."""

    required: Mask
    exclusive: Mask
    sources: Mask


def use_limits(together: System, side: int) -> UseLimits:
    """For the rows, or for ``side`` 1 the columns."""
    terms = together.coefficients[1 + side].tocoo()
    is_alone = np.diff(together.matrix.indptr)[terms.row] == 1
    ends, lines = together.limits[terms.row] / terms.data, np.arange(together.shape[side])
    at_most_once = is_alone & (terms.data > 0) & (ends >= 1) & (ends < 2 - SLACK)
    return UseLimits(
        np.isin(lines, terms.col[is_alone & (terms.data < 0) & (ends > SLACK)]),
        np.isin(lines, terms.col[at_most_once]),
        np.isin(np.arange(len(together)), terms.row[at_most_once]),
    )


class Gates(NamedTuple):
    """No line of this ``side`` is used, and so none of its cells, where ``base + matrix @ own`` is 0."""

    side: int
    base: Floats
    matrix: Any


def gates_of(system: System, k: int) -> Gates:
    """Try each inequality's weightiest binary variable at its worse value, and see which lines then close."""
    first, own = variable_slices(system.shape).auxiliary.start, system.coefficients.auxiliary.tocoo()
    low, high = np.append(np.zeros(first), system.low), np.append(np.full(first, k), system.high)
    room = system.limits + max_activities(-system.matrix, low, high) + SLACK * abs(system.matrix).sum(axis=1)
    is_binary = (system.is_integer & (system.low == 0) & (system.high == 1))[own.col]
    order = np.flatnonzero(is_binary)[np.argsort(np.abs(own.data[is_binary]), kind="stable")]
    variable, factor = np.zeros(len(system), int), np.zeros(len(system))
    variable[own.row[order]], factor[own.row[order]] = own.col[order], own.data[order]
    found = []
    for side, count in enumerate(system.shape):
        uses = system.coefficients[1 + side].tocoo()
        closes = (factor[uses.row] != 0) & (uses.data > np.maximum(room - np.abs(factor), 0)[uses.row])
        lines, at = np.unique(uses.col[closes], return_index=True)
        source, base = uses.row[closes][at], np.ones(count)
        base[lines] = factor[source] > 0
        entries = -np.sign(factor[source]), (lines, variable[source])
        found.append(Gates(side, base, sparse.csr_array(entries, (count, len(system.low)))))
    return max(found[::-1], key=lambda gates: gates.matrix.nnz / len(gates.base))
