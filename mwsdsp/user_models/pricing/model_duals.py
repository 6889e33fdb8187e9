"""The part of the dual descent that a user's models add.

A master's own variables stay in the bound: each takes the end of its range that collects most. One that
closes a line also collects the duals of that line and its cells, since those limits then are 0 instead of 1.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from mwsdsp.blocks import Floats
from mwsdsp.problems.base import Problem
from mwsdsp.problems.duals import Prices
from mwsdsp.user_models.system import System
from mwsdsp.user_models.use_limits import gates_of

SIDES = ("rows", "columns")


class ModelDuals:
    """Works on the descent's duals, which are by name, by columns, and in units of the largest weight."""

    def __init__(self, problem: Problem, system: System) -> None:
        self._problem, self.system, self._gates = problem, system, gates_of(system, problem.k)
        self._scaled = replace(system, gains=system.gains / problem.largest)

    def natural_sizes(self, gains: Floats) -> Floats:
        """For each inequality, the dual at which its terms cost about their ``gains``, given by columns."""
        parts, by_row, by_column = self.system.coefficients, gains.sum(axis=0), gains.sum(axis=1)
        of_lines = (by_row + by_row.mean()) / 4, (by_column + by_column.mean()) / 4
        of_own = np.abs(self._scaled.gains) + of_lines[self._gates.side] @ abs(self._gates.matrix)
        of_own[of_own == 0] = of_lines[1].mean()
        worth = zip(parts[1:], (*of_lines, np.full(gains.size, gains.mean()), of_own), strict=True)
        reach, size = np.sum(
            [(abs(each) @ gain, each.multiply(each).sum(axis=1)) for each, gain in worth], axis=0
        )
        counts = np.abs(parts.blocks @ np.ones(1))
        of_count = counts * by_row.sum() / (4 * self._problem.k)
        return np.where(size > 0, reach, of_count) / np.where(size > 0, size, np.maximum(counts**2, 1e-300))

    def _gated(self, duals: dict[str, Floats]) -> Floats:
        """The duals of each line that may be closed, with those of its cells."""
        side = self._gates.side
        total: Any = duals["cells"].sum(axis=side, dtype=float) if "cells" in duals else 0.0
        return np.zeros(len(self._gates.base)) + total + duals.get(SIDES[side], 0.0)

    def slack(
        self, duals: dict[str, Floats], temperature: float, usage: tuple[Floats, Floats, Floats]
    ) -> tuple[Floats, dict[str, Any]]:
        """The room in the inequalities under a soft choice of own variables, and the limits that it leaves.

        ``usage`` is the shares, the rows and the columns of the blocks.
        """
        system, (side, base, matrix) = self._scaled, self._gates
        slack = system.fractional_slack(*usage)
        if not len(system.low):
            return slack, {}
        slopes = system.gains + self._gated(duals) @ matrix - duals["models"] @ system.coefficients.auxiliary
        span = np.nan_to_num(system.high - system.low, posinf=0)
        ends = np.where(np.isfinite(system.low), system.low, np.nan_to_num(system.high, posinf=0))
        own = ends + span * expit(slopes * span / temperature)
        limits = (base + matrix @ own).astype(np.float32)
        return slack - system.coefficients.auxiliary @ own, {
            SIDES[side]: limits,
            "cells": limits[:, None] if side else limits,
        }

    def bounded(self, multipliers: Floats) -> Floats:
        """See `System.bounded`."""
        return self._scaled.clip_multipliers(multipliers)

    def prices(self, duals: dict[str, Floats]) -> tuple[Prices, Any]:
        """What the ``duals``, now in the problem's units, add to the prices of the lines and of the cells."""
        gated = self._gated(duals)
        prices, cells = self._problem.prices_for(self.system, duals["models"], gated @ self._gates.matrix)
        return prices + Prices(
            dual_constant=float(gated @ (self._gates.base - 1)), size=float(gated.sum())
        ), cells
