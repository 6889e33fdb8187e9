"""Making the certificate of a run, for the user's matrix."""

from dataclasses import replace

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.bounds.certificate import Certificate
from mwsdsp.bounds.low_rank import SOURCE, low_rank_bound
from mwsdsp.bounds.price_certificate import PriceCertificate
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.pricing.dolls import MOST_ROWS, DollSearch
from mwsdsp.pricing.relaxed import Relaxed
from mwsdsp.problems.base import Problem
from mwsdsp.problems.duals import DualSolution
from mwsdsp.tuning.schedules import ALLOWED

#: A checker needs no dolls for this many columns. For more, they are built for it.
FEW_COLUMNS = 18


def complete_certificate(run: Run) -> None:
    """Spend what time is left on dolls for the best prices, or on the low-rank bound where that is better."""

    def is_good_enough() -> bool:
        return min(run.bounds.get(name, np.inf) for name in (SOURCE, "positive-sum")) <= run.cutoff()

    if has_prices := "lagrangian" in run.evidence and run.bounds.get("lagrangian", np.inf) <= run.bounds.get(
        SOURCE, np.inf
    ):
        _build_dolls(run)
    is_overtaken = run.closed and min(run.bounds, key=run.bounds.__getitem__) != SOURCE and not has_prices
    if (SOURCE not in run.evidence or is_overtaken) and not is_good_enough():
        for _ in low_rank_bound(run):
            if is_good_enough():
                break


def _build_dolls(run: Run) -> None:
    """A proof by chords or by a solver has none."""
    (dual_solution, dolls), (rows, columns) = run.evidence["lagrangian"], run.problem.shape
    deadline = run.deadline.share(0.5).within(ALLOWED.certificate_dolls)
    if (
        dolls
        or not FEW_COLUMNS < columns <= rows <= MOST_ROWS
        or not (kernels := loading.load(deadline, "search_dolls"))
    ):
        return
    pricing = run.problem.pricing_under(dual_solution, deadline=run.deadline)
    dolls = DollSearch(
        kernels,
        Relaxed.of(pricing, np.zeros((0, columns), bool), True),
        dual_solution.profit,
        run.worker_pool,
    )
    for _ in dolls.build():
        if deadline.expired():
            break
    run.evidence["lagrangian"] = dual_solution, dolls


def certificate_of(
    low_rank: Certificate | None, prices: tuple[DualSolution, DollSearch | None] | None, problem: Problem
) -> Certificate:
    """Both proofs for the user's matrix. With neither, it proves the sum of the positive cells."""
    return replace(_lifted(low_rank, problem), prices=prices and _lifted_prices(*prices, problem))


def _lifted(certificate: Certificate | None, problem: Problem) -> Certificate:
    """Each of r merged lines gets 1/r of the multipliers, which leaves the singular values as they are."""
    if certificate is None:
        nothing = np.zeros(0, np.intp)
        return Certificate(nothing, nothing, np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0)
    n, a, b = certificate.n, certificate.a, certificate.b
    if problem.transposed:
        n, a, b = n.T, b, a
    rows, row_of, row_shares = _users_lines(problem.row_of)
    columns, column_of, column_shares = _users_lines(problem.column_of)
    if n.shape != (len(rows), len(columns)):
        n = n[row_of[:, None], column_of] * row_shares[:, None] * column_shares
    scale = certificate.scale * problem.scale
    return Certificate(rows, columns, n, a[row_of] * row_shares, b[column_of] * column_shares, scale)


def _users_lines(line_of: Indices, order: Indices | None = None) -> tuple[Indices, Indices, Floats]:
    """The user's lines behind those of the problem, the line that each stands in, and its share of that.

    They follow this ``order`` of the problem's lines, or else keep their own.
    """
    lines = np.flatnonzero(line_of >= 0)
    if order is not None:
        lines = lines[np.argsort(np.argsort(order)[line_of[lines]], kind="stable")]
    return lines, line_of[lines], 1 / np.bincount(line_of[lines])[line_of[lines]]


def _lifted_prices(
    dual_solution: DualSolution, search: DollSearch | None, problem: Problem
) -> PriceCertificate:
    """Merged lines share their prices and shifts equally."""
    sides = (problem.column_of, problem.row_of) if problem.transposed else (problem.row_of, problem.column_of)
    duals, by_line = (
        dual_solution.duals,
        [
            np.zeros(count) + each
            for count, each in zip(
                problem.shape, (dual_solution.prices.rows, dual_solution.prices.columns), strict=True
            )
        ],
    )
    if is_wide := not search and duals.shape[0] < duals.shape[1]:
        duals, by_line, sides = duals.T, by_line[::-1], sides[::-1]
    order, depths = np.arange(duals.shape[1]), np.zeros(0, np.intp)
    shifts: Floats = np.zeros((0, len(duals)))
    dolls: Floats = np.zeros((0, 2))
    if search:
        order = np.append(search.relaxed.order, np.setdiff1d(order, search.relaxed.order))
        depths, shifts, dolls = search.solved()
    rows, row_of, row_shares = _users_lines(sides[0], np.arange(len(duals)))
    columns, column_of, column_shares = _users_lines(sides[1], order)
    scale = problem.scale
    return PriceCertificate(
        is_turned=problem.transposed != is_wide,
        rows=rows,
        columns=columns,
        cell_prices=duals[row_of[:, None], column_of] * np.outer(row_shares * scale, column_shares),
        row_prices=by_line[0][row_of] * scale,
        column_prices=by_line[1][column_of] * scale,
        profit=dual_solution.profit * scale,
        limit_price=search.relaxed.limit_price * scale if search else 0.0,
        depths=np.searchsorted(np.argsort(order)[column_of], depths),
        shifts=shifts[:, row_of] * row_shares * scale,
        dolls=dolls * scale,
    )
