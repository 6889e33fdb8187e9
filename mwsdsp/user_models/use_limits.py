"""What single inequalities of a master say about the use of single lines."""

from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Floats, Mask
from mwsdsp.user_models.system import SLACK, System, max_activities, variable_slices


class UseLimits(NamedTuple):
    """Which lines of one side must be used, and which may be used only once.

    Attributes
    ----------
    says_exclusive
        Which of the master's inequalities say the latter.
    """

    is_required: Mask
    is_exclusive: Mask
    says_exclusive: Mask


def find_use_limits(master: System, side: Literal["rows", "columns"]) -> UseLimits:
    """Return the limits that inequalities with a single term put on the lines of one ``side``."""
    terms = getattr(master.coefficients, side).tocoo()
    is_only_term = np.diff(master.matrix.indptr)[terms.row] == 1
    use_limits = master.limits[terms.row] / terms.data
    says_at_least_once = is_only_term & (terms.data < 0) & (use_limits > SLACK)
    says_at_most_once = is_only_term & (terms.data > 0) & (use_limits >= 1) & (use_limits < 2 - SLACK)
    lines = np.arange(terms.shape[1])
    return UseLimits(
        is_required=np.isin(lines, terms.col[says_at_least_once]),
        is_exclusive=np.isin(lines, terms.col[says_at_most_once]),
        says_exclusive=np.isin(np.arange(len(master)), terms.row[says_at_most_once]),
    )


class Gates(NamedTuple):
    """The binary variables of a master that close lines, as a fixed charge does.

    A line of this ``side`` (0 for rows, 1 for columns) is not used if its ``base + matrix @ auxiliary`` is 0.
    """

    side: int
    base: Floats
    matrix: Any


def gates_of(system: System, k: int) -> Gates:
    """Return the gates of the side on which the larger share of the lines has one.

    In each inequality, the binary variable with the largest coefficient is tried at its worse value.
    """
    use_count = variable_slices(system.shape).auxiliary.start
    low = np.append(np.zeros(use_count), system.low)
    high = np.append(np.full(use_count, k), system.high)
    max_slack = system.limits + max_activities(-system.matrix, low, high)
    max_slack += SLACK * abs(system.matrix).sum(axis=1)

    terms = system.coefficients.auxiliary.tocoo()
    is_binary = system.is_integer & (system.low == 0) & (system.high == 1)
    binary_terms = np.flatnonzero(is_binary[terms.col])
    # Of several terms in one inequality, the last that is assigned stays.
    ascending = binary_terms[np.argsort(np.abs(terms.data[binary_terms]), kind="stable")]
    gate_variables = np.zeros(len(system), int)
    gate_variables[terms.row[ascending]] = terms.col[ascending]
    gate_coefficients = np.zeros(len(system))
    gate_coefficients[terms.row[ascending]] = terms.data[ascending]
    slack_when_closed = np.maximum(max_slack - np.abs(gate_coefficients), 0)

    def gates_on(side: int, uses: Any) -> Gates:
        line_count = uses.shape[1]
        closes = (gate_coefficients[uses.row] != 0) & (uses.data > slack_when_closed[uses.row])
        lines, first_terms = np.unique(uses.col[closes], return_index=True)
        constraints = uses.row[closes][first_terms]
        base = np.ones(line_count)
        base[lines] = gate_coefficients[constraints] > 0
        entries = (-np.sign(gate_coefficients[constraints]), (lines, gate_variables[constraints]))
        return Gates(side, base, sparse.csr_array(entries, (line_count, len(system.low))))

    row_gates = gates_on(0, system.coefficients.rows.tocoo())
    column_gates = gates_on(1, system.coefficients.columns.tocoo())
    return max(column_gates, row_gates, key=lambda gates: gates.matrix.nnz / len(gates.base))
