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

from mwsdsp.bench.baselines import BaselineRun
from mwsdsp.blocks import Block, Floats, Indices
from mwsdsp.errors import SolverError

#: Both methods divide by row and column sums, so every cell is raised by this fraction of the largest.
OFFSET_FRACTION = 1e-3

#: scikit-learn's defaults for the singular vectors that are computed and kept. More clusters get more.
MIN_COMPUTED_VECTORS = 6
MIN_KEPT_VECTORS = 3


def bicluster(run: BaselineRun, options: Mapping[str, Any]) -> None:
    """Fit checkerboards; ``options`` go to ``SpectralBiclustering``."""

    def build_estimator(n_clusters: int) -> Any:
        n_computed = min(max(MIN_COMPUTED_VECTORS, n_clusters), min(run.weights.shape) - 1)
        n_kept = min(max(MIN_KEPT_VECTORS, n_clusters - 1), n_computed)
        return cluster.SpectralBiclustering(n_clusters, n_components=n_computed, n_best=n_kept)

    _fit_all_variants(run, build_estimator, options)


def cocluster(run: BaselineRun, options: Mapping[str, Any]) -> None:
    """Fit block diagonals; ``options`` go to ``SpectralCoclustering``."""
    _fit_all_variants(run, cluster.SpectralCoclustering, options)


def _fit_all_variants(
    run: BaselineRun, build_estimator: Callable[[int], Any], options: Mapping[str, Any]
) -> None:
    """Fit each number of clusters to each positive form of the weights, and offer every solution."""
    weights = run.weights
    if weights.max() <= 0:
        return
    cluster_counts = _list_cluster_counts(run.k, weights.shape)
    variants = list(itertools.product(cluster_counts, _make_positive_matrices(weights)))
    parameters = {"random_state": run.seed, **options}
    errors = []
    for n_clusters, matrix in variants:
        if run.deadline.expired():
            return
        try:
            estimator = build_estimator(n_clusters).set_params(**parameters)
            with threadpool_limits(run.config.threads), warnings.catch_warnings(action="ignore"):
                estimator.fit(matrix)
        except ValueError as error:
            errors.append(error)
            continue
        run.offer(_join_tiles(weights, estimator.row_labels_, estimator.column_labels_))
        transposed_blocks = _join_tiles(weights.T, estimator.column_labels_, estimator.row_labels_)
        run.offer(block.transposed() for block in transposed_blocks)
    if len(errors) == len(variants):
        raise SolverError(f"scikit-learn could not cluster this matrix: {errors[0]}")


def _list_cluster_counts(k: int, shape: tuple[int, ...]) -> list[int]:
    """Return K plus one for the background, K, and twice K for submatrices that share lines."""
    counts = [min(count, *shape) for count in (k + 1, k, 2 * k)]
    return list(dict.fromkeys(counts))


def _make_positive_matrices(weights: Floats) -> list[Floats]:
    """Return the weights made positive in two ways: cut off at 0, and shifted by the lowest weight."""
    lowest = weights.min(where=np.isfinite(weights), initial=0)
    offset = OFFSET_FRACTION * weights.max()
    return [np.maximum(weights - level, 0) + offset for level in (0, lowest)]


def _join_tiles(weights: Floats, row_clusters: Indices, column_clusters: Indices) -> Iterator[Block]:
    """Yield, for each cluster of columns, one block of all the clusters of rows that gain on it."""
    for column_cluster in np.unique(column_clusters):
        columns = column_clusters == column_cluster
        tile_weights = np.bincount(row_clusters, weights[:, columns].sum(axis=1))
        yield Block.where(tile_weights[row_clusters] > 0, columns)
