"""Sets of samples that may have markers: those of the heaviest submatrices, and of genes with two levels."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mwsdsp.blocks import Floats, Indices, Mask, row_runs
from mwsdsp.config import DEFAULT_PARTS, Config
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.driver import solve
from mwsdsp.instance import Instance
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.result import Result, TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.feasibility import blocks_of
from mwsdsp.weighing.recipe import Recipe
from mwsdsp.weighing.scores import skew_signs

#: The most places at which a gene is cut into two levels.
CUTS = 400


class Proposal(NamedTuple):
    """Some samples, and the genes that suggested them."""

    samples: Mask
    genes: Indices


def _leaning(scores: Floats, only_rising: bool) -> Floats:
    """Each gene centred on its median, and negated if its long tail is the lower one."""
    deviations = scores - scores.mean(axis=1, keepdims=True)
    squares = np.square(deviations)
    third = np.einsum("gs,gs->g", squares, deviations) / scores.shape[1]
    skewness = third / np.maximum(squares.mean(axis=1), 1e-18) ** 1.5
    # Sorting is quicker than selecting where many values are tied.
    middle = np.sort(scores, axis=1)[:, [(scores.shape[1] - 1) // 2, scores.shape[1] // 2]]
    centred = scores - middle.mean(axis=1, keepdims=True)
    return centred if only_rising else np.asarray(centred * skew_signs(skewness, scores.shape[1])[:, None])


class Proposer:
    """Poses the search for markers to the solver. The rules of ``config`` have genes as rows."""

    def __init__(self, config: Config, recipe: Recipe, progress: Callable[[TracePoint], None] | None) -> None:
        parts = ("starts", "search") if config.parts == DEFAULT_PARTS else config.parts
        self._config = replace(config, parts=parts, iterations=config.iterations or CRITERIA.rounds, log=None)
        self._shift, self._progress = recipe.shift or CRITERIA.marker_shift, progress
        self._only_rising = recipe.directions == "up"
        self.solved: Result | None = None

    def heaviest(self, scores: Floats, k: int, deadline: Deadline, **settings: Any) -> list[Proposal]:
        """The ``k`` best submatrices in which genes shift. Only the starts run if the time is up."""
        weights = np.empty((len(scores), scores.shape[1]))
        for part in row_runs(*scores.shape):
            weights[part] = self._shift * (_leaning(scores[part], self._only_rising) - self._shift / 2)
        config = replace(
            self._config,
            min_rows=min(self._config.min_rows, len(weights)),
            min_columns=min(self._config.min_columns, weights.shape[1]),
            time_limit=None if deadline.end == np.inf else max(deadline.remaining(), 0.1),
            **settings,
        )
        instance = Instance(LabelledMatrix(weights), weights, {}, (), is_inner=True)
        result = solve(instance, k, config=config, progress=None if settings else self._progress)
        self.solved = self.solved or result
        samples = np.arange(weights.shape[1])
        return [Proposal(np.isin(samples, each.columns), each.rows) for each in blocks_of(result.submatrices)]

    def all_in(self, scores: Floats, deadline: Deadline, **settings: Any) -> list[Proposal]:
        """The solver's proposals and those of single genes."""
        solved = self.heaviest(scores, CRITERIA.proposals, deadline, **settings)
        return solved + _two_levelled(scores, self._config.min_columns)


def _two_levelled(scores: Floats, least: int) -> list[Proposal]:
    """The genes that on their own fall best into two levels, each with the samples of the upper one."""
    if (count := scores.shape[1]) < 2 * least:
        return []
    centred = scores - scores.mean(axis=1, keepdims=True)
    ordered, sizes = np.sort(centred, axis=1), np.arange(least, count - least + 1, count // CUTS + 1)
    between = np.cumsum(ordered, axis=1)[:, sizes - 1] ** 2 * (count / (sizes * (count - sizes)))
    left = np.maximum(1 - between / np.maximum(np.einsum("gs,gs->g", ordered, ordered)[:, None], 1e-12), 1e-3)
    # The log-likelihood of two levels against one, less what it takes to say which sample has which.
    gains = -np.log(left) / 2 - special.entr(sizes / count) - special.entr(1 - sizes / count)
    return [
        Proposal(centred[gene] >= ordered[gene, sizes[gains[gene].argmax()]], np.array([gene]))
        for gene in np.argsort(-gains.max(axis=1), kind="stable")[: CRITERIA.proposals]
    ]
