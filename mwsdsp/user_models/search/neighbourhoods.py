"""The neighbourhoods of the fix-and-optimise search that need no compiled code."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from mwsdsp.blocks import Block, Floats, Indices, Mask
from mwsdsp.problems.base import Problem
from mwsdsp.tuning.searches import FIX_AND_OPTIMISE
from mwsdsp.user_models.compact import FREE, IN, OUT, Neighbourhood
from mwsdsp.user_models.system import System

#: A line reaches another through a constraint, or through two that share an auxiliary variable.
AFFINITY_STEPS = 2


def list_single_lines(problem: Problem) -> Iterator[Neighbourhood]:
    """Yield neighbourhoods of one submatrix with one line, the richest first, and a free other side."""
    column_count = problem.shape[1]
    row_gains, column_gains = problem.line_gains
    rows = np.argsort(-row_gains, kind="stable")
    columns = np.argsort(-column_gains, kind="stable")
    if problem.allows_empty and not problem.max_bonus:
        rows = rows[row_gains[rows] > 0]
        columns = columns[column_gains[columns] > 0]
    for rank in range(max(len(rows), len(columns))):
        if rank < len(rows) and problem.rules.min_rows == 1:
            block = Block(rows[rank : rank + 1], np.arange(column_count))
            yield Neighbourhood.with_free_columns([block], problem.shape)
        if rank < len(columns) and problem.rules.min_columns == 1:
            column_set = np.arange(column_count) == columns[rank]
            yield Neighbourhood.with_free_rows(column_set[None], problem.shape)


def draw_row_pattern(problem: Problem, rng: np.random.Generator) -> Mask:
    """Return the columns in which a random row loses nothing. As a rule, few other rows fit them all."""
    _, column_costs = problem.line_costs
    row = rng.integers(problem.shape[0])
    return np.asarray(problem.weights[row] >= np.minimum(column_costs, 0))


def vary_columns(
    problem: Problem, blocks: Sequence[Block], template: Block | None, rng: np.random.Generator
) -> Neighbourhood:
    """Fix all ``blocks`` but one, which gets other columns and free rows.

    If there is room for another submatrix, that may be the free one, with columns like the ``template``'s.
    """
    kept = list(blocks)
    slot = rng.integers(min(len(kept) + 1, problem.k))
    start = kept.pop(slot) if slot < len(kept) else template
    column_set = draw_row_pattern(problem, rng)
    if start:
        pricing = problem.pricing(problem.rules.without(problem.weights, kept))
        margins = pricing.finite[start.rows].sum(axis=0) - pricing.column_prices
        column_set = margins > 0
        if np.array_equal(np.flatnonzero(column_set), start.columns):
            doubtful = np.argmin(np.abs(margins) * rng.exponential(size=len(margins)))
            column_set[doubtful] = not column_set[doubtful]
    fixed = Neighbourhood.around(kept, problem.shape)
    varied = Neighbourhood.with_free_rows(column_set[None], problem.shape)
    return Neighbourhood(np.vstack([fixed.rows, varied.rows]), np.vstack([fixed.columns, varied.columns]))


class NearbyLines:
    """Frees a few dozen rows and columns of a solution together, for models that tie rows to each other.

    Attributes
    ----------
    size
        The number of lines to free on each side. It adapts to what the solver can finish.
    """

    def __init__(self, problem: Problem, pricing: System, rng: np.random.Generator) -> None:
        self._problem = problem
        self._rng = rng
        self.size = float(FIX_AND_OPTIMISE.first_free_lines)
        parts = pricing.coefficients
        incidence = sparse.hstack([parts.rows, parts.columns, parts.auxiliary], "csr") != 0
        # A constraint with many variables says little about which of them belong together.
        lengths = np.maximum(np.diff(incidence.indptr), 1)
        self._incidence = sparse.diags_array(1 / lengths) @ incidence.astype(float)

    def adapt(self, is_solved: bool) -> None:
        """Free more lines after a neighbourhood that the solver finished, and fewer after any other."""
        if is_solved:
            self.size *= FIX_AND_OPTIMISE.widening
        else:
            self.size /= FIX_AND_OPTIMISE.widening**2
        self.size = max(FIX_AND_OPTIMISE.min_free_lines, min(self.size, max(self._problem.shape)))

    def draw(self, blocks: Sequence[Block]) -> Neighbourhood:
        """Return a neighbourhood of ``blocks``, in which some lines are free in one or two submatrices."""
        problem = self._problem
        rng = self._rng
        blocks = list(blocks)
        if len(blocks) < problem.k:
            blocks.append(Block(np.zeros(0, np.intp), np.zeros(0, np.intp)))
        neighbourhood = Neighbourhood.around(blocks, problem.shape)
        slots = rng.permutation(len(blocks))[: rng.integers(1, 3)]

        focus = blocks[slots[0]]
        if not focus.size:
            seed_row = rng.integers(problem.shape[0], size=1)
            focus = Block(seed_row, np.flatnonzero(problem.weights[seed_row[0]] > 0))
        others = [block for slot, block in enumerate(blocks) if slot not in slots]
        pricing = problem.pricing(problem.rules.without(problem.weights, others))
        row_gains = pricing.finite[:, focus.columns].sum(axis=1) - pricing.row_prices
        column_gains = pricing.finite[focus.rows].sum(axis=0) - pricing.column_prices
        row_affinities, column_affinities = self._find_affinities(focus)

        count = round(self.size / len(slots))
        free_rows = self._draw_lines(neighbourhood.rows[slots[0]], row_gains, row_affinities, count)
        free_columns = self._draw_lines(
            neighbourhood.columns[slots[0]], column_gains, column_affinities, count
        )
        neighbourhood.rows[np.ix_(slots, free_rows)] = FREE
        neighbourhood.columns[np.ix_(slots, free_columns)] = FREE
        return neighbourhood

    def _find_affinities(self, block: Block) -> tuple[Floats, Floats]:
        """Return how closely the constraints connect each row, and each column, to the lines of ``block``."""
        row_count, column_count = self._problem.shape
        affinities = np.zeros(self._incidence.shape[1])
        affinities[block.rows] = 1
        affinities[row_count + block.columns] = 1
        for _ in range(AFFINITY_STEPS):
            affinities = (self._incidence @ affinities) @ self._incidence
        return affinities[:row_count], affinities[row_count : row_count + column_count]

    def _draw_lines(self, states: np.ndarray, gains: Floats, affinities: Floats, count: int) -> Indices:
        """Return ``count`` lines: taken ones that gain little, and others that gain much or are connected."""
        taken = np.flatnonzero(states == IN)
        left_out = np.flatnonzero(states == OUT)
        leaving = self._draw_best(taken, -gains, max(count // 2, count - len(left_out)))
        entering_count = count - len(leaving)
        if affinities[left_out].any() and self._rng.random() < FIX_AND_OPTIMISE.affinity_probability:
            left_out = self._draw_best(left_out, affinities, FIX_AND_OPTIMISE.affinity_pool * entering_count)
        return np.concatenate([leaving, self._draw_best(left_out, gains, entering_count)])

    def _draw_best(self, lines: Indices, scores: Floats, count: int) -> Indices:
        """Return ``count`` of the ``lines``, at random but mostly those with the highest scores."""
        shuffled = self._rng.permutation(lines)
        ranked = shuffled[np.argsort(-scores[shuffled], kind="stable")]
        noisy_ranks = np.arange(1, len(ranked) + 1) * self._rng.lognormal(size=len(ranked))
        return np.asarray(ranked[np.argsort(noisy_ranks)[:count]])
