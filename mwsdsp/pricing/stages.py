"""Pricing from cheap to exact, through the configured list of stages."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

import numpy as np

from mwsdsp.blocks import Block, memberships
from mwsdsp.engine.run import Run
from mwsdsp.errors import InputError
from mwsdsp.pricing.core import fits_core
from mwsdsp.problems.subproblem import Priced, Pricer, PricingProblem, on_short_side, satisfies_decisions
from mwsdsp.support.registry import STAGES

#: A candidate must beat the threshold by this share of the largest weight.
TOLERANCE = 1e-11


def _stage(run: Run, name: str) -> Pricer:
    stage = STAGES[name]
    pricer = partial(resolve_name(stage.function), run)
    # A user's model speaks of the rows and columns as they are.
    return partial(on_short_side, pricer) if stage.short_side and not run.problem.has_own_pricing else pricer


class StagedPricer:
    """Calls each stage in turn, checks its candidates in floating point, and records its figures."""

    def __init__(self, run: Run, names: Sequence[str] | None = None, search: Pricer | None = None) -> None:
        """A ``search`` goes before the stages of these ``names``."""
        self._run = run
        settings = run.config.pricing
        names = list(settings.stages or () if names is None else names)
        if "whole" in names and fits_core(run.problem.shape, run.solvers.core_size):
            names = [name for name in names if name != "core"]
        self._stages = {"custom": run.hooks.pricer} if run.hooks.pricer else {}
        self._stages |= {"search": search} if search else {}
        self._stages |= {name: _stage(run, name) for name in names}
        self.last_stage = ""
        for name in self._stages:
            run.count("pricing", name, calls=0, seconds=0, candidates=0)

    @property
    def has_failed(self) -> bool:
        """Whether a stage has been given up."""
        return any(self._run.has_given_up(f"pricing stage {name}") for name in self._stages)

    def price(self, problem: PricingProblem, thorough: bool = False, first_only: bool = False) -> Priced:
        """Return the improving candidates, best first, of the first stage that has any or proves none.

        If ``thorough``, later stages try to beat them. With ``first_only`` no later stage is called.
        """
        candidates: list[Block] = []
        bound = math.inf
        for name, stage in self._stages.items():
            if problem.deadline.expired():
                break
            if self._run.has_given_up(f"pricing stage {name}"):
                continue
            with self._run.timed("pricing", name):
                priced = self._call(name, stage, problem)
                found = self._improving(problem, list(priced.candidates))
                better = self._allowed(name, found)
            self._run.count("pricing", name, candidates=len(better))
            candidates = better + candidates
            self.last_stage = name if better or not candidates else self.last_stage
            if priced.bound < math.inf:
                best = problem.profit(candidates[0]) if candidates else min(problem.threshold, 0)
                # A custom pricer may have ignored the prices.
                proven = priced.bound + (problem.bonus if name == "custom" else 0)
                bound = min(bound, problem.safe_bound(max(proven, best)))
            # A stage has not found the best allowed block if a model turns down or devalues its finds.
            is_tight = (
                bool(candidates)
                or not problem.helpers
                or priced.bound <= problem.threshold + 3 * problem.margin
            )
            if (
                (priced.bound < math.inf and found[:1] == better[:1] and is_tight)
                or first_only
                or (candidates and not thorough)
            ):
                break
            if better:
                problem = replace(problem, threshold=problem.profit(better[0]), hints=better)
        return Priced(candidates, bound)

    def _allowed(self, name: str, blocks: list[Block]) -> list[Block]:
        """Those of a stage's ``blocks`` that the user's pricing allows. Only some stages know that."""
        if name in ("custom", "whole"):
            self._run.problem.mark_allowed(blocks)
        return list(filter(self._run.problem.allows, blocks))

    def _call(self, name: str, stage: Pricer, problem: PricingProblem) -> Priced:
        priced = Priced()
        with self._run.tolerating_solver_failure(f"pricing stage {name}"):
            priced = stage(problem)
        if not isinstance(priced, Priced):
            raise InputError(f"a pricer must return mwsdsp.Priced, not {type(priced).__name__}")
        return priced

    def _improving(self, problem: PricingProblem, blocks: list[Block]) -> list[Block]:
        shape = problem.profits.shape
        for block in blocks:
            sides = zip((block.rows, block.columns), shape, strict=True)
            if any(len(lines) and not 0 <= lines[0] <= lines[-1] < count for lines, count in sides):
                raise InputError(f"the pricer returned {block}, which is outside the {shape} matrix")
        rows, columns = memberships(blocks, shape)
        if problem.is_completable and (problem.rules or not problem.is_bare):
            rows = problem.best_rows(problem.row_sums(columns))
        kept = satisfies_decisions(rows, columns, problem.rules, problem.links)
        blocks = list(filter(problem.sizes.admits, map(Block.where, rows[kept], columns[kept])))
        blocks = list({block.key: block for block in blocks}.values())
        profits = np.array([problem.profit(block) for block in blocks])
        least = problem.threshold + TOLERANCE * self._run.problem.largest
        return [blocks[index] for index in np.argsort(-profits, kind="stable") if profits[index] > least]
