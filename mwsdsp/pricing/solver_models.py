"""Pricing by a solver: the MiniZinc models for constraint solvers, the Pyomo model for MIP solvers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mwsdsp.backends.linear import Task, solver_scale
from mwsdsp.backends.roles import ConstraintSolver, LinearSolver
from mwsdsp.blocks import Block, Mask, positive_sum
from mwsdsp.config import PRICING_MODELS
from mwsdsp.engine.run import Run
from mwsdsp.pricing.doll_data import doll_data
from mwsdsp.problems.subproblem import Priced, PricingProblem

if TYPE_CHECKING:
    from mwsdsp.user_models.system import System

#: Chuffed's integers end at 5e8 and Gecode's at 2^31 - 2.
LARGEST_INTEGER = 4e8

#: How many times the profits' sums the sums of the model with dolls can be.
DOLL_HEADROOM = 4

#: Measured seconds to start a solver and to hand it one cell, and the size past which memory runs short.
SECONDS_PER_CALL = 0.2
SECONDS_PER_CELL = 1e-4
MOST_CELLS = 200_000


class OwnValue(NamedTuple):
    """The constant of a user's solve item, and the factor to the user's units."""

    constant: float
    scale: float


def without_value(
    problem: PricingProblem, helpers: Any, scale: float
) -> tuple[PricingProblem, OwnValue | None]:
    """Take out of the profits and prices what MiniZinc will count by itself, in the user's solve item.

    The most that the item can add becomes the problem's constant. What it can take away does not matter,
    however wide its variables' domains are, since a candidate must beat the threshold.
    """
    if not (helpers and (stated := helpers.stated)):
        return problem, None
    terms = stated.prices(np.ones(1))
    most_added = float(stated.matrix.maximum(0).sum()) + max(helpers.each.max_gain, 0)
    problem = replace(
        problem,
        profits=problem.profits - terms.cells,
        row_prices=problem.row_prices + terms.rows,
        column_prices=problem.column_prices + terms.columns,
        threshold=problem.threshold + terms.blocks,
        ties_rows=True,
        helpers=None,
        constant=most_added,
    )
    return problem, OwnValue(terms.blocks, scale)


def minizinc_data(
    problem: PricingProblem, model: str, listing: bool = False, value: "OwnValue | None" = None
) -> tuple[tuple[str, ...], dict[str, Any], float]:
    """The files to run for the setting ``model``, their data, and the factor on the profits in that.

    Profits are rounded up, and prices and the threshold down, so the integer optimum bounds the real one.
    The ``value`` is that of a user's solve item.
    """
    forbidden = np.isneginf(problem.profits)
    profits = np.where(forbidden, 0, problem.finite)
    gains, losses = positive_sum(profits) + problem.bonus, np.maximum(-profits, 0)
    # A higher price than this rules a line out all the same.
    ceiling = 2 * (gains + abs(problem.threshold)) or 1.0
    prices = [np.minimum(each, ceiling) for each in (problem.row_prices, problem.column_prices)]
    row_losses = losses.sum(axis=1) + np.maximum(prices[0], 0)
    lost = row_losses.max() if problem.rows_follow else row_losses.sum()
    reach = max(gains, losses.sum(axis=0).max(), lost, abs(problem.threshold)) + np.abs(prices[1]).sum()
    if value:  # A solve item that takes away more than this leaves no candidate above the threshold.
        reach += gains + abs(problem.threshold)
    # Rounding adds less than 1 for each cell and each line, and for the threshold.
    rounding_slack = profits.size + sum(profits.shape) + 1
    room = LARGEST_INTEGER / (DOLL_HEADROOM if model == "dolls" else 1) - rounding_slack
    factor = 2.0 ** math.floor(math.log2(room / (reach or 1.0)))
    if factor > 1 and not value and all(np.array_equal(each, np.rint(each)) for each in (profits, *prices)):
        factor = 1.0
    rules, links = problem.rules, problem.links
    data = {
        "n_rows": profits.shape[0],
        "n_cols": profits.shape[1],
        "profit": np.ceil(profits * factor).astype(int).tolist(),
        "threshold": math.floor(problem.threshold * factor),
        "forbidden": [set((np.flatnonzero(row) + 1).tolist()) for row in forbidden],
        "n_rules": len(rules),
        "rule_row": [rule.row + 1 for rule in rules],
        "rule_first": [rule.first + 1 for rule in rules],
        "rule_second": [rule.second + 1 for rule in rules],
        "rule_together": [rule.together for rule in rules],
    }
    is_stock = model in PRICING_MODELS
    if is_stock and model != "dolls" and problem.is_bare and problem.threshold >= 0 and not listing:
        return ("mssp_natural.mzn",), data, factor
    data |= dict(zip(("min_rows", "max_rows", "min_cols", "max_cols"), _sizes(problem), strict=True))
    data |= {
        "row_price": np.floor(prices[0] * factor).astype(int).tolist(),
        "col_price": np.floor(prices[1] * factor).astype(int).tolist(),
        "rows_follow": problem.rows_follow,
        "cols_follow": is_stock
        and problem.rows_follow
        and not (listing or problem.sizes.columns.is_limited or problem.threshold < 0),
        "n_links": len(links),
        "link_first_row": [link.first[0] + 1 for link in links],
        "link_first_col": [link.first[1] + 1 for link in links],
        "link_second_row": [link.second[0] + 1 for link in links],
        "link_second_col": [link.second[1] + 1 for link in links],
        "link_together": [link.together for link in links],
    }
    search = "mssp_listing.mzn" if listing else "mssp_rules.mzn"
    if value:
        data["mwsdsp_factor"] = factor / value.scale
        data["mwsdsp_reach"] = math.ceil((gains + abs(problem.threshold)) * factor) + rounding_slack
        return (search, "own_value.mzn"), data, factor
    if model == "dolls" and (dolls := doll_data(data, problem.deadline.share(0.5))):
        return (search, "dolls.mzn"), data | dolls, factor
    return (search,), data, factor


def _sizes(problem: PricingProblem) -> tuple[int, int, int, int]:
    """The size limits. Where rows follow there may be none, so that every column set has its solution."""
    least, *others = problem.sizes.sizes(problem.profits.shape)
    return 0 if problem.rows_follow else least, *others  # type: ignore[return-value]


def pricing_model(demands: "System | None", stock: tuple[Any, ...], rules: tuple[Any, ...]) -> Any:
    """Our model, with any ``rules`` and the ``demands`` of a user's model added."""
    from mwsdsp.models.mssp import mssp_model
    from mwsdsp.models.mssp_rules import add_pricing_rules

    model = mssp_model(*stock)
    if demands:
        from mwsdsp.user_models.restating import add_demands

        add_demands(model, demands)
    return add_pricing_rules(model, *rules) if rules else model


def mip_task(
    problem: PricingProblem,
    demands: "System | None" = None,
    seen: Sequence[Mask] = (),
    unit: float = 1.0,
) -> Task:
    """The pricing problem as a Pyomo model in multiples of ``unit``, without the column sets ``seen``."""
    # A cell that no block above the threshold can afford is better forbidden than a huge coefficient.
    profits = np.where(problem.finite > problem.profits, -np.inf, problem.profits)
    together, apart = (
        [rule[:3] for rule in problem.rules if rule.together == kind] for kind in (True, False)
    )
    rules: tuple[Any, ...] = ()
    if demands or seen or not problem.is_bare or problem.threshold < 0:
        tied = [(*link.first, *link.second) for link in problem.links if link.together]
        brings = [*tied, *((h, b, i, a) for i, a, h, b in tied)]
        bars = [(*link.first, *link.second) for link in problem.links if not link.together]
        rules = (
            _sizes(problem),
            (problem.row_prices * unit, problem.column_prices * unit),
            brings,
            bars,
            seen,
        )
    scale = solver_scale(max(float(profits.max()), problem.bonus, -problem.threshold, 0) or 1.0)
    arguments = (demands, (profits * unit, together, apart), rules)
    return Task(pricing_model, arguments, ("takes_row", "takes_col"), scale=scale, nonzeros=3 * profits.size)


def is_affordable(problem: PricingProblem) -> bool:
    """Whether there is the time and the memory to state the problem to a solver."""
    cells = problem.profits.size
    return cells <= MOST_CELLS and SECONDS_PER_CALL + cells * SECONDS_PER_CELL <= problem.deadline.remaining()


def memberships_in(solutions: Sequence[Any], shape: tuple[int, ...]) -> tuple[Mask, Mask]:
    """The rows and the columns of a solver's solutions."""
    rows, columns = (
        np.array([each[name] for each in solutions], float).reshape(-1, count) > 0.5
        for name, count in zip(("takes_row", "takes_col"), shape, strict=True)
    )
    return rows, columns


def ask_minizinc(run: Run, problem: PricingProblem, listing: bool = False) -> tuple[Mask, Mask, float]:
    """The rows and columns of the solutions, best last, and a bound; inf unless the search was complete."""
    solver, user = run.solvers.pricing, run.problem.minizinc.user if run.problem.minizinc else None
    assert isinstance(solver, ConstraintSolver)
    # A user's model speaks of the rows and columns as the user has them.
    if is_turned := bool(user and run.problem.transposed):
        problem = replace(problem.transposed(), ties_rows=True)
    problem, value = without_value(problem, run.problem.helpers, run.problem.scale)
    files, data, factor = minizinc_data(problem, run.config.pricing.model, listing, value)
    solutions, complete = solver.solve(
        files, data, problem.deadline, user, problem.limit if listing else None
    )
    best = max((each["total"] for each in solutions), default=data["threshold"])
    rows, columns = memberships_in(solutions[-problem.limit :], problem.profits.shape)
    bound = best / factor - (value.constant if value else 0) if complete else math.inf
    return (columns, rows, bound) if is_turned else (rows, columns, bound)


def solve_model(run: Run, solver: LinearSolver | ConstraintSolver, problem: PricingProblem) -> Priced:
    """Solve the pricing problem with the user's model, or else with ours."""
    if isinstance(solver, LinearSolver):
        outcome = solver.solve(mip_task(problem, run.problem.demands), problem.deadline)
        rows, columns = memberships_in([outcome.values] if outcome.values else [], problem.profits.shape)
        # The blocks with a cell that was forbidden for the solver lie below the threshold, and below 0.
        bound = outcome.bound if problem.rows_follow else max(outcome.bound, min(problem.threshold, 0))
    else:
        rows, columns, bound = ask_minizinc(run, problem)
    return Priced(
        problem.completed(columns) if problem.is_completable else list(map(Block.where, rows, columns)), bound
    )


def price_with_solver(run: Run, solver: LinearSolver | ConstraintSolver, problem: PricingProblem) -> Priced:
    """Solve the whole pricing problem, unless merely stating it would use up the time."""
    if problem.profits.max() <= 0 and not problem.bonus and problem.threshold >= 0:
        return Priced(bound=0.0)
    return solve_model(run, solver, problem) if is_affordable(problem) else Priced()


def price_whole(run: Run, problem: PricingProblem) -> Priced:
    """The stage in which the run's pricing solver gets the whole problem."""
    return price_with_solver(run, run.solvers.pricing, problem)
