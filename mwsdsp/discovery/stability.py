"""The stability of a group: how well a new search finds it again in a random part of the table."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import Factor, extend_basis, project_out
from mwsdsp.discovery.finder import FactorFinder
from mwsdsp.discovery.markers import MarkerFitter
from mwsdsp.discovery.proposals import Proposal
from mwsdsp.discovery.scoring.designs import build_basis, encode_groups
from mwsdsp.discovery.subtypes import Partitions
from mwsdsp.engine.thread_limits import limit_blas_threads, limit_new_thread
from mwsdsp.support.cores import available_cores
from mwsdsp.support.deadline import Deadline

#: The seed of a resample's search lies below this, so that it fits a signed 32-bit integer.
SEED_LIMIT = 2**31

#: A stability is reported with this many decimals.
STABILITY_DECIMALS = 3


def measure_stabilities(
    finder: FactorFinder, factors: Sequence[Factor], resamples: int, deadline: Deadline
) -> tuple[list[list[float | None]], int]:
    """Return the stability of each group of each factor, and the number of resamples that had time.

    A stability is the mean Jaccard index with the closest group of a resample, or None if none had the group.
    """
    if not factors:
        return [], 0
    finished = _search_resamples(finder, factors, resamples, deadline)
    stabilities = []
    for index, factor in enumerate(factors):
        by_resample = np.array([overlaps[index] for overlaps in finished]).reshape(-1, factor.group_count)
        stabilities.append([_average_overlaps(group_overlaps) for group_overlaps in by_resample.T])
    return stabilities, len(finished)


def _average_overlaps(overlaps: Floats) -> float | None:
    if not np.isfinite(overlaps).any():
        return None
    return round(float(np.nanmean(overlaps)), STABILITY_DECIMALS)


def _search_resamples(
    finder: FactorFinder, factors: Sequence[Factor], resamples: int, deadline: Deadline
) -> list[list[Floats]]:
    """Search the resamples in worker threads, and return the overlaps of those that finished in time."""
    search = partial(_search_resample, finder, factors, deadline)
    finished = []
    pool = ThreadPoolExecutor(finder.config.threads or available_cores(), initializer=limit_new_thread)
    try:
        with limit_blas_threads(1):
            for overlaps in pool.map(search, range(resamples)):
                finder.progress.report("resampling")
                if overlaps is not None:
                    finished.append(overlaps)
    finally:
        # After an error or Ctrl-C, the resamples that have not begun are dropped.
        pool.shutdown(cancel_futures=True)
    return finished


def _search_resample(
    finder: FactorFinder, factors: Sequence[Factor], deadline: Deadline, resample: int
) -> list[Floats] | None:
    """Return for each factor how well its groups are found in one resample, or None if time ran out."""
    if deadline.expired():
        return None
    rng = np.random.default_rng([finder.config.seed, 1, resample])
    gene_count, sample_count = finder.scores.shape
    sample_fraction = min(CRITERIA.resample_fraction, CRITERIA.max_resample_size / sample_count)
    genes = _draw_subset(gene_count, CRITERIA.resample_fraction, rng)
    samples = _draw_subset(sample_count, sample_fraction, rng)
    scores = finder.scores[genes[:, None], samples]
    # A group of the minimum size must stay possible.
    min_size = max(1, int(sample_fraction * finder.min_group_size))

    proposals = []
    if any(factor.genes is not None for factor in factors):
        proposals = finder.proposer.propose(scores, deadline, resample_seed=int(rng.integers(SEED_LIMIT)))

    overlaps = []
    for index, factor in enumerate(factors):
        earlier_effects = extend_basis(finder.trait_basis, factors[:index])
        known = build_basis(len(samples), [earlier_effects[samples]])
        original = (factor.labels[samples, None] == np.arange(factor.group_count)).astype(float)
        found = _find_groups_again(factor, original, scores, known, proposals, min_size)
        best_overlaps = _compute_jaccard(original, found).max(axis=1, initial=0)
        overlaps.append(np.where(original.any(axis=0), best_overlaps, np.nan))
    if deadline.expired():
        return None
    return overlaps


def _draw_subset(count: int, fraction: float, rng: np.random.Generator) -> Indices:
    size = max(1, round(fraction * count))
    return np.sort(rng.permutation(count)[:size])


def _find_groups_again(
    factor: Factor,
    original: Floats,
    scores: Floats,
    known: Floats,
    proposals: Sequence[Proposal],
    min_size: int,
) -> Floats:
    """Search a resample as the ``factor`` was searched, and return an indicator column for each group found.

    ``original`` has such columns for the factor's own groups, and ``known`` spans the earlier factors.
    """
    columns: list[Floats] = [np.zeros((len(original), 0))]
    if factor.kind == "subtypes":
        labels_by_count = Partitions(project_out(scores, known), min_size, factor.group_count).labels
        if labels_by_count:
            columns.append(encode_groups(labels_by_count[max(labels_by_count)]))
    if factor.genes is not None:
        fitter = MarkerFitter(scores, known, min_size)
        for proposal in proposals:
            marked = fitter.refine_samples(proposal.samples)
            columns.append(np.column_stack([marked, ~marked]))
        if factor.group_count > 2 and proposals:
            # The last group of a joined factor may be just the samples that its markers leave.
            found = np.hstack(columns)
            closest = _compute_jaccard(original[:, :-1], found).argmax(axis=1)
            columns.append(1 - found[:, closest].max(axis=1, keepdims=True))
    return np.hstack(columns)


def _compute_jaccard(first: Floats, second: Floats) -> Floats:
    """Return the Jaccard index of each indicator column of ``first`` with each one of ``second``."""
    intersections = first.T @ second
    unions = first.sum(axis=0)[:, None] + second.sum(axis=0) - intersections
    return np.asarray(intersections / np.maximum(unions, 1))
