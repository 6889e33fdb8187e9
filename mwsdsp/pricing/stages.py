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

#: A candidate must beat the threshold by this fraction of the largest weight.
TOLERANCE = 1e-11

#: A bound within this many rounding margins of the threshold shows that no block improves.
TIGHT_BOUND_MARGINS = 3


def _load_stage(run: Run, name: str) -> Pricer:
    """Return the registered stage of this ``name`` as a pricer for ``run``."""
    stage = STAGES[name]
    pricer = partial(resolve_name(stage.function), run)
    if stage.short_side and run.problem.allows_every_block:
        return partial(on_short_side, pricer)
    return pricer


class StagedPricer:
    """A pricer that calls each stage in turn, checks its candidates, and records its statistics.

    Parameters
    ----------
    names
        The stages to call, by default those of the settings. A pricer of the user's comes before all.
    search
        A pricer to call before the named stages.

    Attributes
    ----------
    last_stage
        The stage that found the best candidate of the last pricing, or else the last one that was called.
    """

    def __init__(self, run: Run, names: Sequence[str] | None = None, search: Pricer | None = None) -> None:
        self._run = run
        if names is None:
            names = run.config.pricing.stages or ()
        if any(STAGES[name].is_complete for name in names) and fits_core(
            run.problem.shape, run.solvers.core_size
        ):
            names = [name for name in names if not STAGES[name].is_neighbourhood_search]
        self._stages: dict[str, Pricer] = {}
        if run.hooks.pricer:
            self._stages["custom"] = run.hooks.pricer
        if search:
            self._stages["search"] = search
        for name in names:
            self._stages[name] = _load_stage(run, name)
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
                priced = self._call_stage(name, stage, problem)
                improving = self._select_improving(problem, list(priced.candidates))
                allowed = self._select_allowed(name, improving)
            self._run.count("pricing", name, candidates=len(allowed))
            candidates = allowed + candidates
            if allowed or not candidates:
                self.last_stage = name

            if priced.bound < math.inf:
                bound = min(bound, _make_bound_safe(problem, name, priced.bound, candidates))
                # A stage has not found the best allowed block if a model rejects or devalues its blocks.
                is_best_allowed = improving[:1] == allowed[:1]
                if is_best_allowed and (candidates or _proves_none_improves(problem, priced.bound)):
                    break
            if first_only or (candidates and not thorough):
                break
            if allowed:
                problem = replace(problem, threshold=problem.profit(allowed[0]), hints=allowed)
        return Priced(candidates, bound)

    def _call_stage(self, name: str, stage: Pricer, problem: PricingProblem) -> Priced:
        """Return what the stage finds, or nothing if its solver fails."""
        priced = Priced()
        with self._run.tolerating_solver_failure(f"pricing stage {name}"):
            priced = stage(problem)
        if not isinstance(priced, Priced):
            raise InputError(f"a pricer must return mwsdsp.Priced, not {type(priced).__name__}")
        return priced

    def _select_improving(self, problem: PricingProblem, blocks: list[Block]) -> list[Block]:
        """Return the distinct ``blocks`` that keep the rules and beat the threshold, best first.

        Under rules or branching decisions, a block gets the best rows for its columns where that is possible.
        """
        shape = problem.profits.shape
        for block in blocks:
            _check_within_matrix(block, shape)
        row_sets, column_sets = memberships(blocks, shape)
        if problem.is_completable and (problem.rules or not problem.is_bare):
            row_sets = problem.best_rows(problem.row_sums(column_sets))
        is_feasible = satisfies_decisions(row_sets, column_sets, problem.rules, problem.links)

        blocks_by_key = {}
        for rows, columns in zip(row_sets[is_feasible], column_sets[is_feasible], strict=True):
            block = Block.where(rows, columns)
            if problem.sizes.admits(block):
                blocks_by_key[block.key] = block
        blocks = list(blocks_by_key.values())
        profits = np.array([problem.profit(block) for block in blocks])
        min_profit = problem.threshold + TOLERANCE * self._run.problem.largest
        return [blocks[index] for index in np.argsort(-profits, kind="stable") if profits[index] > min_profit]

    def _select_allowed(self, name: str, blocks: list[Block]) -> list[Block]:
        """Return those of a stage's ``blocks`` that the user's pricing allows. Only some stages know that."""
        if name == "custom" or (name in STAGES and STAGES[name].is_complete):
            self._run.problem.mark_allowed(blocks)
        return [block for block in blocks if self._run.problem.allows(block)]


def _check_within_matrix(block: Block, shape: tuple[int, ...]) -> None:
    """Raise an `InputError` if ``block`` has a row or a column that the matrix lacks."""
    for lines, count in zip((block.rows, block.columns), shape, strict=True):
        if len(lines) and not 0 <= lines[0] <= lines[-1] < count:
            raise InputError(f"the pricer returned {block}, which is outside the {shape} matrix")


def _make_bound_safe(problem: PricingProblem, name: str, bound: float, candidates: list[Block]) -> float:
    """Return the ``bound`` of the stage of this ``name``, raised to the best candidate and for rounding."""
    if name == "custom":  # A custom pricer may have ignored the prices.
        bound = bound + problem.bonus
    best_profit = min(problem.threshold, 0)
    if candidates:
        best_profit = problem.profit(candidates[0])
    return problem.safe_bound(max(bound, best_profit))


def _proves_none_improves(problem: PricingProblem, bound: float) -> bool:
    """Return whether a stage that has this finite ``bound`` and no candidate has settled the problem.

    If the problem has a relaxation, the stage may have solved only that.
    """
    if not problem.needs_relaxing:
        return True
    return bound <= problem.threshold + TIGHT_BOUND_MARGINS * problem.margin
