"""Sets of samples that may have markers: those of the heaviest submatrices, and of genes with two levels."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from mwsdsp.blocks import Floats, Indices, Mask, row_slabs
from mwsdsp.config import DEFAULT_PARTS, Config
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.scoring.recipe import Recipe
from mwsdsp.discovery.scoring.variation import choose_directions
from mwsdsp.driver import solve
from mwsdsp.instance import Instance
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.result import Result, TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.feasibility import blocks_of

#: A search for markers needs no bound, so it runs only these parts unless the user names others.
HEURISTIC_PARTS = ("starts", "search")

#: A search gets at least this many seconds, which is enough for its starts.
MIN_SEARCH_SECONDS = 0.1

#: A gene is cut into two levels at no more than this many places.
MAX_CUTS = 400

#: Two levels leave at least this fraction of a gene's variance, so that an exact fit has a finite gain.
MIN_UNEXPLAINED_FRACTION = 1e-3

#: A variance and a sum of squares count as at least these, so that they can be divisors.
MIN_VARIANCE = 1e-18
MIN_SUM_OF_SQUARES = 1e-12


class Proposal(NamedTuple):
    """A proposal is a set of ``samples``, together with the ``genes`` that suggested it."""

    samples: Mask
    genes: Indices


class Proposer:
    """A proposer poses the search for markers to the solver. The rules of ``config`` have genes as rows.

    Attributes
    ----------
    first_result
        The result of the first search, which gives a discovery its log and its solvers' versions.
    """

    def __init__(self, config: Config, recipe: Recipe, progress: Callable[[TracePoint], None] | None) -> None:
        parts = config.parts
        if parts == DEFAULT_PARTS:
            parts = HEURISTIC_PARTS
        iterations = config.iterations or CRITERIA.marker_rounds
        self._config = replace(config, parts=parts, iterations=iterations, log=None)
        self._shift = recipe.shift or CRITERIA.marker_shift
        self._only_rising = recipe.directions == "up"
        self._progress = progress
        self.first_result: Result | None = None

    def propose(self, scores: Floats, deadline: Deadline, resample_seed: int | None = None) -> list[Proposal]:
        """Return the solver's proposals, followed by those of single genes."""
        heaviest = self.find_heaviest(scores, CRITERIA.proposal_count, deadline, resample_seed)
        return heaviest + _propose_from_single_genes(scores, self._config.min_columns)

    def find_heaviest(
        self, scores: Floats, k: int, deadline: Deadline, resample_seed: int | None = None
    ) -> list[Proposal]:
        """Return the ``k`` heaviest submatrices in which genes shift. Only the starts run if time is up.

        The search of a resample has its own seed, and reports no progress.
        """
        gene_count, sample_count = scores.shape
        weights = np.empty((gene_count, sample_count))
        for chunk in row_slabs(gene_count, sample_count):
            oriented = _centre_and_orient(scores[chunk], self._only_rising)
            weights[chunk] = self._shift * (oriented - self._shift / 2)

        time_limit = None
        if deadline.end != np.inf:
            time_limit = max(deadline.remaining(), MIN_SEARCH_SECONDS)
        config = replace(
            self._config,
            min_rows=min(self._config.min_rows, gene_count),
            min_columns=min(self._config.min_columns, sample_count),
            time_limit=time_limit,
        )
        progress = self._progress
        if resample_seed is not None:
            config = replace(config, seed=resample_seed, verbose=0)
            progress = None

        instance = Instance(LabelledMatrix(weights), weights, record={}, warnings=(), is_inner=True)
        result = solve(instance, k, config=config, progress=progress)
        if self.first_result is None:
            self.first_result = result
        samples = np.arange(sample_count)
        return [
            Proposal(np.isin(samples, block.columns), block.rows) for block in blocks_of(result.submatrices)
        ]


def _centre_and_orient(scores: Floats, only_rising: bool) -> Floats:
    """Centre each gene on its median. Unless ``only_rising``, negate it if its long tail is the lower one."""
    sample_count = scores.shape[1]
    # Sorting is quicker than selecting where many values are tied.
    middle_values = np.sort(scores, axis=1)[:, [(sample_count - 1) // 2, sample_count // 2]]
    centred = scores - middle_values.mean(axis=1, keepdims=True)
    if only_rising:
        return centred
    signs = choose_directions(_compute_skewness(scores), sample_count)
    return np.asarray(centred * signs[:, None])


def _compute_skewness(scores: Floats) -> Floats:
    deviations = scores - scores.mean(axis=1, keepdims=True)
    squares = np.square(deviations)
    third_moments = np.einsum("gs,gs->g", squares, deviations) / scores.shape[1]
    return third_moments / np.maximum(squares.mean(axis=1), MIN_VARIANCE) ** 1.5


def _propose_from_single_genes(scores: Floats, min_size: int) -> list[Proposal]:
    """Return the genes that on their own fall best into two levels, each with the samples of the upper."""
    sample_count = scores.shape[1]
    if sample_count < 2 * min_size:
        return []
    centred = scores - scores.mean(axis=1, keepdims=True)
    ordered = np.sort(centred, axis=1)
    # A cut is given by the number of samples below it.
    cuts = np.arange(min_size, sample_count - min_size + 1, sample_count // MAX_CUTS + 1)

    size_factors = sample_count / (cuts * (sample_count - cuts))
    between_squares = np.cumsum(ordered, axis=1)[:, cuts - 1] ** 2 * size_factors
    total_squares = np.maximum(np.einsum("gs,gs->g", ordered, ordered)[:, None], MIN_SUM_OF_SQUARES)
    unexplained = np.maximum(1 - between_squares / total_squares, MIN_UNEXPLAINED_FRACTION)
    # The gain is the log-likelihood of two levels against one, less the entropy of which sample has which.
    lower_fractions = cuts / sample_count
    gains = -np.log(unexplained) / 2 - special.entr(lower_fractions) - special.entr(1 - lower_fractions)

    proposals = []
    for gene in np.argsort(-gains.max(axis=1), kind="stable")[: CRITERIA.proposal_count]:
        best_cut = cuts[gains[gene].argmax()]
        upper_samples = centred[gene] >= ordered[gene, best_cut]
        proposals.append(Proposal(upper_samples, np.array([gene])))
    return proposals
