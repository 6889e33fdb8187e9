"""How well each group is found again in a part of the table, by a search that has not seen it."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import Factor, left_by, spanned
from mwsdsp.discovery.finder import Finder
from mwsdsp.discovery.markers import Sharpener
from mwsdsp.discovery.subtypes import Partitions
from mwsdsp.engine.thread_limits import blas_limited, limit_new_thread
from mwsdsp.support.cores import available_cores
from mwsdsp.support.deadline import Deadline
from mwsdsp.weighing.designs import basis, indicators


def _jaccard(ours: Floats, theirs: Floats) -> Floats:
    shared = ours.T @ theirs
    return np.asarray(shared / np.maximum(ours.sum(axis=0)[:, None] + theirs.sum(axis=0) - shared, 1))


def _overlaps(ours: Floats, theirs: Floats) -> Floats:
    """For each column of ``ours``, its best Jaccard index with a column of ``theirs``; NaN if it is empty."""
    return np.where(ours.any(axis=0), _jaccard(ours, theirs).max(axis=1, initial=0), np.nan)


def _resampled(
    finder: Finder, factors: Sequence[Factor], number: int, deadline: Deadline
) -> list[Floats] | None:
    """For each factor, how well its groups are found in one part. None if the time ran out."""
    if deadline.expired():
        return None
    rng = np.random.default_rng([finder.config.seed, 1, number])
    seen = min(CRITERIA.resampled, CRITERIA.most_resampled / finder.scores.shape[1])
    genes, samples = (
        np.sort(rng.permutation(lines)[: max(1, round(share * lines))])
        for lines, share in zip(finder.scores.shape, (CRITERIA.resampled, seen), strict=True)
    )
    scores, overlaps, proposed = finder.scores[genes[:, None], samples], [], []
    # A group of the least size must stay possible.
    least = max(1, int(seen * finder.least_group))
    if any(factor.genes is not None for factor in factors):
        proposed = finder.proposer.all_in(scores, deadline, seed=int(rng.integers(2**31)), verbose=0)
    for place, factor in enumerate(factors):
        known = basis(len(samples), [spanned(finder.known, factors[:place])[samples]])
        ours, found = (factor.labels[samples, None] == np.arange(factor.count)).astype(float), []
        if factor.kind == "subtypes":
            by_count = Partitions(left_by(scores, known), least, factor.count).labels
            found = [indicators(by_count[max(by_count)])] if by_count else []
        if factor.genes is not None:
            sharpener = Sharpener(scores, known, least)
            sides = [sharpener.settled(each.samples) for each in proposed]
            found += [np.column_stack([each, ~each]) for each in sides]
            if factor.count > 2 and sides:  # The last group may be just what the markers leave.
                theirs = np.hstack(found).astype(float)
                nearest = _jaccard(ours[:, :-1], theirs).argmax(axis=1)
                found.append(1 - theirs[:, nearest].max(axis=1, keepdims=True))
        overlaps.append(_overlaps(ours, np.hstack([np.zeros((len(samples), 0)), *found])))
    return None if deadline.expired() else overlaps


def stabilities(
    finder: Finder, factors: Sequence[Factor], resamples: int, deadline: Deadline
) -> tuple[list[list[float | None]], int]:
    """For each group of each factor, the mean Jaccard index with the closest group of a resample.

    Also return how many resamples there was time for.
    """
    threads = ThreadPoolExecutor(finder.config.threads or available_cores(), initializer=limit_new_thread)
    try:
        with blas_limited(1):
            numbers = range(resamples if factors else 0)
            done = []
            for overlaps in threads.map(lambda n: _resampled(finder, factors, n, deadline), numbers):
                finder.progress.at("resampling")
                done += [overlaps] if overlaps else []
    finally:  # After an error or Ctrl-C, those that have not begun are dropped.
        threads.shutdown(cancel_futures=True)
    means = []
    for place, factor in enumerate(factors):
        by_group = np.array([each[place] for each in done]).reshape(-1, factor.count).T
        means.append(
            [round(float(np.nanmean(each)), 3) if np.isfinite(each).any() else None for each in by_group]
        )
    return means, len(done)
