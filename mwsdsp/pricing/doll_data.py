"""The values of the Russian dolls as data for the MiniZinc model ``dolls.mzn``."""

from typing import Any

import numpy as np

from mwsdsp.engine.worker_pool import WorkerPool
from mwsdsp.kernels import kernel_loader
from mwsdsp.pricing.dolls import DollSearch
from mwsdsp.pricing.relaxation import RelaxedPricing
from mwsdsp.problems.column_constraints import ColumnConstraints
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.proofs import PRICING

#: A doll's value is truncated and then raised by this: one to round up, and one for floating-point error.
VALUE_MARGIN = 2


def compute_doll_data(data: dict[str, Any], deadline: Deadline) -> dict[str, Any]:
    """Return the data of ``dolls.mzn`` for the integer ``data`` of a pricing problem.

    The result is empty if no doll is ready by the ``deadline``.
    """
    profits = np.array(data["profit"], float)
    row_count, column_count = profits.shape
    depths = sorted({int(fraction * column_count) for fraction in PRICING.minizinc_depths} - {0})
    if not depths:
        return {}
    kernels = kernel_loader.load(deadline, "search_dolls")
    if not kernels:
        return {}

    # The columns are in the order of the model's own search.
    column_gains = np.maximum(profits, 0).sum(axis=0)
    order = np.argsort(np.array(data["col_price"]) - column_gains, kind="stable")
    relaxed = RelaxedPricing(
        columns=np.ascontiguousarray(profits.T[order]),
        initial_sums=np.zeros(row_count),
        column_prices=np.zeros(column_count),
        dual_constant=0,
        order=order,
        min_columns=1,
        max_columns=column_count,
        original_column_count=column_count,
        is_row_kept=np.ones(row_count, bool),
        limit_price=0.0,
        column_constraints=ColumnConstraints(column_count),
    )
    search = DollSearch(kernels, relaxed, 0, WorkerPool())
    for _ in search.build(until=depths[0]):
        if deadline.expired():
            break

    built_depths = [depth for depth in depths if depth >= search.depth]
    if not built_depths:
        return {}
    dolls = [search.shifts_and_value(depth) for depth in built_depths]
    return {
        "doll_order": (order + 1).tolist(),
        "n_dolls": len(dolls),
        "doll_depth": built_depths,
        # A larger shift leaves the doll less, so both may be rounded up.
        "doll_shift": [np.ceil(shifts[:row_count]).astype(int).tolist() for shifts, _ in dolls],
        "doll_value": [int(value) + VALUE_MARGIN for _, value in dolls],
    }
