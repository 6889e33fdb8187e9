"""The dolls' values as data for the MiniZinc model."""

from typing import Any

import numpy as np

from mwsdsp.engine.worker_pool import WorkerPool
from mwsdsp.kernels import loading
from mwsdsp.pricing.dolls import DollSearch
from mwsdsp.pricing.relaxed import Relaxed
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.proofs import PRICING


def doll_data(data: dict[str, Any], deadline: Deadline) -> dict[str, Any]:
    """The data of ``dolls.mzn`` for the integer ``data`` of a pricing problem; none if there is no doll."""
    profits = np.array(data["profit"], float)
    rows, count = profits.shape
    depths = sorted({int(share * count) for share in PRICING.minizinc_depths} - {0})
    if not depths or not (kernels := loading.load(deadline, "search_dolls")):
        return {}
    # The order of the model's own search.
    order = np.argsort(np.array(data.get("col_price", 0)) - np.maximum(profits, 0).sum(axis=0), kind="stable")
    columns = np.ascontiguousarray(profits.T[order])
    relaxed = Relaxed(
        columns, np.zeros(rows), np.zeros(count), 0, order, 1, count, count, np.ones(rows, bool)
    )
    search = DollSearch(kernels, relaxed, 0, WorkerPool())
    for _ in search.build(until=depths[0]):
        if deadline.expired():
            break
    depths = [depth for depth in depths if depth >= search.depth]
    dolls = [search.doll(depth) for depth in depths]
    if not dolls:
        return {}
    return {
        "doll_order": (order + 1).tolist(),
        "n_dolls": len(depths),
        "doll_depth": depths,
        # A larger shift leaves the doll less, so both may be rounded up.
        "doll_shift": [np.ceil(shifts[:rows]).astype(int).tolist() for shifts, _ in dolls],
        "doll_value": [int(value) + 2 for _, value in dolls],
    }
