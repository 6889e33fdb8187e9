"""Making the certificate of a run, for the user's matrix."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.bounds.certificate import Certificate
from mwsdsp.bounds.lagrangian import SOURCE as LAGRANGIAN_SOURCE
from mwsdsp.bounds.low_rank import SOURCE as LOW_RANK_SOURCE
from mwsdsp.bounds.low_rank import improve_low_rank_bound
from mwsdsp.bounds.price_certificate import PriceCertificate
from mwsdsp.engine.run import Run
from mwsdsp.kernels import kernel_loader
from mwsdsp.pricing.dolls import MAX_DOLL_ROWS, DollSearch
from mwsdsp.pricing.relaxation import RelaxedPricing
from mwsdsp.problems.base import Problem
from mwsdsp.problems.duals import DualSolution
from mwsdsp.tuning.schedules import BUDGETS

#: The verifier needs no dolls for this many columns. For more, they are built for it.
MAX_COLUMNS_WITHOUT_DOLLS = 18

#: Building those dolls may take this fraction of the time that is left.
DOLL_TIME_FRACTION = 0.5


def complete_certificate(run: Run) -> None:
    """Spend what time is left on dolls for the best prices, or on the low-rank bound where that is better."""
    has_better_prices = False
    if LAGRANGIAN_SOURCE in run.evidence:
        has_better_prices = run.bounds.get(LAGRANGIAN_SOURCE, np.inf) <= run.bounds.get(
            LOW_RANK_SOURCE, np.inf
        )
    if has_better_prices:
        _build_missing_dolls(run)

    # A run that another bound has closed may have stopped the low-rank descent early.
    was_cut_short = False
    if run.is_optimal and not has_better_prices:
        best_source = min(run.bounds, key=lambda source: run.bounds[source])
        was_cut_short = best_source != LOW_RANK_SOURCE
    needs_descent = LOW_RANK_SOURCE not in run.evidence or was_cut_short
    if needs_descent and not _multipliers_close_gap(run):
        for _ in improve_low_rank_bound(run):
            if _multipliers_close_gap(run):
                break


def _multipliers_close_gap(run: Run) -> bool:
    """Return whether the low-rank bound, or the sum of the positive cells, proves the solution optimal."""
    bound = min(run.bounds.get(LOW_RANK_SOURCE, np.inf), run.bounds.get("positive-sum", np.inf))
    return bound <= run.cutoff()


def _build_missing_dolls(run: Run) -> None:
    """Build dolls for the best prices if the verifier needs them. A proof by chords or a solver has none."""
    dual_solution, dolls = run.evidence[LAGRANGIAN_SOURCE]
    row_count, column_count = run.problem.shape
    if dolls or not MAX_COLUMNS_WITHOUT_DOLLS < column_count <= row_count <= MAX_DOLL_ROWS:
        return
    deadline = run.deadline.share(DOLL_TIME_FRACTION).within(BUDGETS.certificate_dolls_seconds)
    kernels = kernel_loader.load(deadline, "search_dolls")
    if not kernels:
        return
    pricing = run.problem.pricing_under(dual_solution, deadline=run.deadline)
    no_guess = np.zeros((0, column_count), bool)
    relaxed = RelaxedPricing.from_problem(pricing, no_guess, best_only=True)
    dolls = DollSearch(kernels, relaxed, dual_solution.profit, run.worker_pool)
    for _ in dolls.build():
        if deadline.expired():
            break
    run.evidence[LAGRANGIAN_SOURCE] = (dual_solution, dolls)


def assemble_certificate(
    low_rank: Certificate | None, prices: tuple[DualSolution, DollSearch | None] | None, problem: Problem
) -> Certificate:
    """Return both proofs for the user's matrix. With neither, it proves the sum of the positive cells."""
    certificate = _lift_multipliers(low_rank, problem)
    if prices is None:
        return certificate
    dual_solution, search = prices
    return replace(certificate, prices=_lift_prices(dual_solution, search, problem))


class _UserLines(NamedTuple):
    """The user's rows or columns that presolve has kept.

    Attributes
    ----------
    indices
        Their indices in the user's matrix.
    merged_into
        For each, the line of the problem that stands for it.
    fractions
        For each, 1 over the number of lines that were merged into that line.
    """

    indices: Indices
    merged_into: Indices
    fractions: Floats


def _find_user_lines(line_of: Indices, order: Indices | None = None) -> _UserLines:
    """Return the user's lines behind those of the problem, in this ``order`` of those or else their own."""
    indices = np.flatnonzero(line_of >= 0)
    if order is not None:
        position_in_order = np.argsort(order)
        indices = indices[np.argsort(position_in_order[line_of[indices]], kind="stable")]
    merged_into = line_of[indices]
    return _UserLines(indices, merged_into, 1 / np.bincount(merged_into)[merged_into])


def _lift_multipliers(certificate: Certificate | None, problem: Problem) -> Certificate:
    """Return the multipliers of the low-rank bound for the user's matrix.

    Each of r merged lines gets 1/r of the multipliers, which leaves the singular values as they are.
    """
    if certificate is None:
        no_lines = np.zeros(0, np.intp)
        return Certificate(no_lines, no_lines, np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0)
    n = certificate.n
    a = certificate.a
    b = certificate.b
    if problem.transposed:
        n = n.T
        a, b = b, a
    rows = _find_user_lines(problem.row_of)
    columns = _find_user_lines(problem.column_of)
    if n.shape != (len(rows.indices), len(columns.indices)):
        n = n[rows.merged_into[:, None], columns.merged_into] * rows.fractions[:, None] * columns.fractions
    return Certificate(
        rows=rows.indices,
        columns=columns.indices,
        n=n,
        a=a[rows.merged_into] * rows.fractions,
        b=b[columns.merged_into] * columns.fractions,
        scale=certificate.scale * problem.scale,
    )


def _lift_prices(
    dual_solution: DualSolution, search: DollSearch | None, problem: Problem
) -> PriceCertificate:
    """Return the prices and the dolls for the user's matrix. Merged lines share prices and shifts equally."""
    cell_prices = dual_solution.duals
    row_prices = np.zeros(problem.shape[0]) + dual_solution.prices.rows
    column_prices = np.zeros(problem.shape[1]) + dual_solution.prices.columns
    is_transposed = problem.transposed
    # The verifier searches the columns, so they should be the short side unless the dolls have fixed them.
    if not search and cell_prices.shape[0] < cell_prices.shape[1]:
        cell_prices = cell_prices.T
        row_prices, column_prices = column_prices, row_prices
        is_transposed = not is_transposed
    row_of = problem.row_of
    column_of = problem.column_of
    if is_transposed:
        row_of, column_of = column_of, row_of

    row_count, column_count = cell_prices.shape
    order = np.arange(column_count)
    depths = np.zeros(0, np.intp)
    shifts: Floats = np.zeros((0, row_count))
    doll_values: Floats = np.zeros((0, 2))
    limit_price = 0.0
    if search:
        unsearched_columns = np.setdiff1d(order, search.relaxed.order)
        order = np.append(search.relaxed.order, unsearched_columns)
        depths, shifts, doll_values = search.built_dolls()
        limit_price = search.relaxed.limit_price

    rows = _find_user_lines(row_of, np.arange(row_count))
    columns = _find_user_lines(column_of, order)
    scale = problem.scale
    cell_prices = cell_prices[rows.merged_into[:, None], columns.merged_into]
    column_depths = np.argsort(order)[columns.merged_into]
    return PriceCertificate(
        is_turned=is_transposed,
        rows=rows.indices,
        columns=columns.indices,
        cell_prices=cell_prices * np.outer(rows.fractions * scale, columns.fractions),
        row_prices=row_prices[rows.merged_into] * scale,
        column_prices=column_prices[columns.merged_into] * scale,
        profit=dual_solution.profit * scale,
        limit_price=limit_price * scale,
        depths=np.searchsorted(column_depths, depths),
        shifts=shifts[:, rows.merged_into] * rows.fractions * scale,
        dolls=doll_values * scale,
    )
