"""The Lagrangian bound of the master."""

from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Floats, rounding_error
from mwsdsp.engine.run import Run
from mwsdsp.pricing.dolls import DollSearch
from mwsdsp.pricing.posing import NO_PRICES, Prices


@dataclass(frozen=True, eq=False)
class Centre:
    """Duals, and the best profit of any block under them: proven, or else estimated."""

    duals: Floats
    profit: float
    prices: Prices = NO_PRICES

    @property
    def refund(self) -> float:
        """The most that any solution pays under these duals."""
        return float(self.duals.sum()) + self.prices.refund

    def bound(self, k: int) -> float:
        """The Lagrangian bound, if the profit is proven."""
        prices = self.prices
        error = rounding_error(self.duals.shape, k * prices.size)
        return lagrangian_bound(self.duals, k, self.profit - prices.block) + prices.refund + error

    def blend(self, other: "Centre", share: float) -> "Centre":
        """The point between the two that has this ``share`` of these duals."""
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return Centre(*(ours * share + theirs * (1 - share) for ours, theirs in parts))


def keep_prices(run: Run, centre: Centre, dolls: DollSearch | None) -> None:
    """Keep the duals of the best bound for the certificate. Those of a user's models are not for it."""
    bound, k = centre.bound(run.problem.k), run.problem.k
    with run.lock:
        if not run.plugins.decides and bound < (run.prices[0].bound(k) if run.prices else np.inf):
            run.prices = centre, dolls


def prove_by_prices(run: Run, centre: Centre, dolls: DollSearch | None = None) -> None:
    """Prove the bound of duals whose profit is proven, perhaps by these ``dolls``."""
    keep_prices(run, centre, dolls)
    run.prove(centre.bound(run.problem.k), "lagrangian")


def lagrangian_bound(duals: Floats, k: int, best_profit: float) -> float:
    """Bound every solution, given a proven bound on any block's weight less ``duals``.

    A solution's weight is the profit of its at most K blocks plus the duals of the cells it covers. That
    is at most ``sum(duals)`` more if the duals are negative only on cells that it must cover. Nothing else
    is asked of them, so spreading and smoothing leave the bound valid.
    """
    profit = k * max(0.0, best_profit)
    return float(duals.sum()) + profit + rounding_error(duals.shape, float(np.abs(duals).sum()) + profit)
