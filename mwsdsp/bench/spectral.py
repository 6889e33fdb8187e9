"""The baselines from scikit-learn: spectral biclustering and spectral co-clustering.

They partition all rows and all columns, and know nothing of weights or of K submatrices. To be fair to
them, each is fitted in several ways, every partition is read in the way that suits the objective, and the
heaviest solution counts.
"""

import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from sklearn import cluster
from threadpoolctl import threadpool_limits

from mwsdsp.bench.baselines import Contest
from mwsdsp.blocks import Block, Floats, Indices
from mwsdsp.errors import SolverError

#: Both methods divide by row and column sums, so every cell is raised by this share of the largest.
FLOOR = 1e-3

#: scikit-learn's defaults for the singular vectors computed and kept; more clusters get more.
COMPONENTS, BEST_COMPONENTS = 6, 3


def bicluster(contest: Contest, options: Mapping[str, Any]) -> None:
    """Fit checkerboards; ``options`` go to ``SpectralBiclustering``."""

    def estimator(count: int) -> Any:
        components = min(max(COMPONENTS, count), min(contest.weights.shape) - 1)
        best = min(max(BEST_COMPONENTS, count - 1), components)
        return cluster.SpectralBiclustering(count, n_components=components, n_best=best)

    _fit_all(contest, estimator, options)


def cocluster(contest: Contest, options: Mapping[str, Any]) -> None:
    """Fit block diagonals; ``options`` go to ``SpectralCoclustering``."""
    _fit_all(contest, cluster.SpectralCoclustering, options)


def _fit_all(contest: Contest, estimator: Callable[[int], Any], options: Mapping[str, Any]) -> None:
    """Try K clusters, one more for the background, and twice K for submatrices that share lines."""
    weights, k = contest.weights, contest.k
    if weights.max() <= 0:
        return
    lowest = weights.min(where=np.isfinite(weights), initial=0)
    views = [np.maximum(weights - level, 0) + FLOOR * weights.max() for level in (0, lowest)]
    counts = dict.fromkeys(min(count, *weights.shape) for count in (k + 1, k, 2 * k))
    faults = []
    for count, view in itertools.product(counts, views):
        if contest.deadline.expired():
            return
        try:
            fit = estimator(count).set_params(**{"random_state": contest.seed, **options})
            with threadpool_limits(contest.config.threads), warnings.catch_warnings(action="ignore"):
                fit.fit(view)
        except ValueError as error:
            faults.append(error)
            continue
        contest.offer(_joined_tiles(weights, fit.row_labels_, fit.column_labels_))
        contest.offer(map(Block.transposed, _joined_tiles(weights.T, fit.column_labels_, fit.row_labels_)))
    if len(faults) == len(counts) * len(views):
        raise SolverError(f"scikit-learn could not cluster this matrix: {faults[0]}")


def _joined_tiles(weights: Floats, row_labels: Indices, column_labels: Indices) -> Iterator[Block]:
    """For each cluster of columns, one block of all the clusters of rows that gain on it."""
    for label in np.unique(column_labels):
        columns = column_labels == label
        tiles = np.bincount(row_labels, weights[:, columns].sum(axis=1))
        yield Block.where(tiles[row_labels] > 0, columns)
