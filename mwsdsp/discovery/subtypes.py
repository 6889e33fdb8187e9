"""The clustering of all samples into groups, in each of which every gene may shift by its own amount.

A gene with the sum S in a group of n samples then weighs S² / 2n, and the best groups are those of k-means.
Nothing here depends on the seed.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.cluster import hierarchy
from scipy.spatial import distance
from sklearn.metrics import silhouette_score
from sklearn.utils.extmath import randomized_svd

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.discovery.criteria import CRITERIA, TINY
from mwsdsp.discovery.factors import compute_explained_squares, compute_separations, project_out
from mwsdsp.discovery.scoring.designs import build_basis, encode_groups

#: A sample's length counts as at least this, so that it can be a divisor.
MIN_LENGTH = 1e-9

#: Lloyd's method stops after this many iterations.
MAX_LLOYD_ITERATIONS = 30

#: Ward's tree is cut into at most this many branches for each group that is wanted.
MAX_BRANCHES_PER_GROUP = 4

#: Two groups are equally heavy if their weights, as fractions of the largest, agree to this many decimals.
WEIGHT_DECIMALS = 6


class Split(NamedTuple):
    """A split cuts one group into two parts with a ``separation``. ``labels`` are all groups after it."""

    labels: Indices
    first_part: Mask
    second_part: Mask
    separation: float


def _normalise_samples(scores: Floats) -> Floats:
    """Return the scores with each sample scaled to length 1."""
    lengths = np.sqrt(np.einsum("gs,gs->s", scores, scores))
    return np.asarray(scores / np.maximum(lengths, MIN_LENGTH))


def _project_on_components(scores: Floats) -> Floats:
    """Return a row for each normalised sample, with its coordinates on the leading principal components."""
    centred = _normalise_samples(scores)
    centred -= centred.mean(axis=1, keepdims=True)
    shorter_side = min(centred.shape)
    if shorter_side > CRITERIA.max_exact_pca_size:
        _, singular_values, sample_axes = randomized_svd(
            centred.astype(np.float32), CRITERIA.components, random_state=0
        )
        return np.asarray(sample_axes.T * singular_values, float)

    # The eigenvectors are taken on the shorter side, where that is cheaper.
    leading = (max(0, shorter_side - CRITERIA.components), shorter_side - 1)
    gene_count, sample_count = centred.shape
    if gene_count < sample_count:
        _, gene_axes = linalg.eigh(centred @ centred.T, subset_by_index=leading)
    else:
        _, sample_axes = linalg.eigh(centred.T @ centred, subset_by_index=leading)
        gene_axes, _ = np.linalg.qr(centred @ sample_axes)
    return np.asarray(centred.T @ gene_axes)


def _compute_centroids(points: Floats, labels: Indices) -> Floats:
    members = encode_groups(labels)
    return members.T @ points / members.sum(axis=0)[:, None]


def _run_lloyd(points: Floats, centroids: Floats, min_size: int) -> Indices | None:
    """Run Lloyd's k-means until no sample moves, or a group would have fewer than ``min_size`` samples.

    Return the last labels that were allowed, or None if even the first were not.
    """
    labels: Indices | None = None
    for _ in range(MAX_LLOYD_ITERATIONS):
        # A point's own squared length is the same for every centroid, so it is left out of the distances.
        distances = np.square(centroids).sum(axis=1) - points @ (2 * centroids.T)
        nearest = distances.argmin(axis=1)
        if np.bincount(nearest, minlength=len(centroids)).min() < min_size:
            break
        if labels is not None and (nearest == labels).all():
            break
        labels = nearest
        centroids = _compute_centroids(points, nearest)
    return labels


def _cluster(points: Floats, min_size: int, group_counts: range) -> dict[int, Indices]:
    """Return the labels of k-means for each of the ``group_counts`` that is possible.

    Ward's tree gives the starts.
    """
    labels_by_count: dict[int, Indices] = {}
    if not len(points):
        return labels_by_count
    tree = hierarchy.linkage(points, "ward")
    # A branch that is too small joins the nearest group, so it can take more branches than groups.
    max_branches = min(len(points), MAX_BRANCHES_PER_GROUP * group_counts[-1])
    for branch_count in range(group_counts[0], max_branches + 1):
        branches = hierarchy.fcluster(tree, branch_count, "maxclust")
        large_branches = np.flatnonzero(np.bincount(branches) >= min_size)
        group_count = len(large_branches)
        if group_count in group_counts and group_count not in labels_by_count:
            centroids = np.array([points[branches == branch].mean(axis=0) for branch in large_branches])
            labels = _run_lloyd(points, centroids, min_size)
            if labels is not None:
                labels_by_count[group_count] = labels
        if len(labels_by_count) == len(group_counts):
            break
    return labels_by_count


def _renumber_by_weight(scores: Floats, labels: Indices) -> Indices:
    """Number the groups by falling weight. Of two equal ones, that with the larger rises is first."""
    members = encode_groups(labels)
    sums = scores @ members
    weights = (sums**2).sum(axis=0) / members.sum(axis=0)
    relative_weights = (weights / max(weights.max(), TINY)).round(WEIGHT_DECIMALS)
    rises = (sums**3).sum(axis=0)
    # The last key of a lexsort decides first.
    new_labels = np.lexsort([-rises, -relative_weights]).argsort()
    return np.asarray(new_labels[labels])


def merge_nearest_groups(scores: Floats, labels: Indices) -> Indices:
    """Return the labels after merging the two groups that lose the least by it, as in Ward's method."""
    members = encode_groups(labels)
    sizes = members.sum(axis=0)
    centroids = (_normalise_samples(scores) @ members / sizes).T
    squared_distances = distance.squareform(distance.pdist(centroids, "sqeuclidean"))
    losses = squared_distances / (1 / sizes[:, None] + 1 / sizes)
    np.fill_diagonal(losses, np.inf)
    first, second = divmod(int(losses.argmin()), len(sizes))
    merged = np.where(labels == second, first, labels)
    _, renumbered = np.unique(merged, return_inverse=True)
    return renumbered


def list_splits(scores: Floats, labels: Indices, min_size: int) -> list[Split]:
    """Return a split of each group that can be cut in two, with the split that explains the most first."""
    splits = []
    new_label = labels.max() + 1
    for label in range(new_label):
        samples = np.flatnonzero(labels == label)
        partitions = Partitions(scores[:, samples], min_size, max_groups=2)
        if 2 not in partitions.labels:
            continue
        finer_labels = labels.copy()
        finer_labels[samples[partitions.labels[2] == 1]] = new_label
        separation = float(partitions.separations[2].min())
        splits.append(Split(finer_labels, finer_labels == label, finer_labels == new_label, separation))
    return sorted(splits, key=lambda split: -compute_explained_squares(scores, split.labels))


def extend_labels(scores: Floats, searched_samples: Indices, labels: Indices, normalise: bool) -> Indices:
    """Return the groups of all samples, by k-means from the ``labels`` of the ``searched_samples``."""
    if normalise:
        scores = _normalise_samples(scores)
    points = scores.T
    centroids = _compute_centroids(points[searched_samples], labels)
    all_labels = _run_lloyd(points, centroids, min_size=1)
    if all_labels is None:
        # A group would be empty, so the samples that were not searched join the largest group.
        all_labels = np.full(len(points), np.bincount(labels).argmax())
        all_labels[searched_samples] = labels
    return all_labels


class Partitions:
    """The clusterings of the samples of centred ``scores`` into 2 to ``max_groups`` groups.

    Each group has at least ``min_size`` samples, so some numbers of groups may have no clustering.

    Attributes
    ----------
    labels
        For each number of groups, the group of each sample.
    separations
        For each number of groups, the separation of each pair of groups.
    """

    def __init__(self, scores: Floats, min_size: int, max_groups: int) -> None:
        self._min_size = min_size
        self._points: Floats = np.zeros((0, 1))
        if scores.shape[1] >= max(2, 2 * min_size) and max_groups >= 2:
            self._points = _project_on_components(scores)

        self.labels: dict[int, Indices] = {}
        self.separations: dict[int, Floats] = {}
        for count, labels in _cluster(self._points, min_size, range(2, max_groups + 1)).items():
            self.labels[count] = _renumber_by_weight(scores, labels)
            # The samples are not normalised here, since that would tear a gradient in two.
            self.separations[count] = compute_separations(scores, self.labels[count])

    def cluster_residuals(self, known_labels: Indices, group_count: int) -> Indices | None:
        """Return so many groups in the residuals of some known groups, or None if that is impossible."""
        if group_count <= 1:
            return None
        basis = build_basis(len(known_labels), [encode_groups(known_labels)])
        points = project_out(self._points.T, basis).T
        labels_by_count = _cluster(points, self._min_size, range(group_count, group_count + 1))
        return labels_by_count.get(group_count)

    @cached_property
    def silhouettes(self) -> dict[int, float]:
        """For each number of groups, how much nearer a sample is to its own than to the next, on average."""
        distances = distance.squareform(distance.pdist(self._points))
        silhouettes = {}
        for count, labels in self.labels.items():
            if count < len(labels):
                silhouettes[count] = silhouette_score(distances, labels, metric="precomputed")
            else:
                # The score is not defined if each sample is a group of its own.
                silhouettes[count] = 0.0
        return silhouettes

    def count_separated_groups(self, max_groups: int, strictness: float = 1.0) -> int:
        """Return the largest number of groups, up to ``max_groups``, that are all clearly separated, or 0.

        The separation that counts as clear is multiplied by ``strictness``.
        """
        threshold = strictness * CRITERIA.clear_separation
        counts = [
            count
            for count, separations in self.separations.items()
            if count <= max_groups and separations.min() > threshold
        ]
        return max(counts, default=0)

    def choose_count(self, counts: Sequence[int]) -> tuple[int, tuple[int, ...]]:
        """Return the best number of groups, or 0 if there are no ``counts``, and its rivals.

        The best is the one among ``counts`` with the best silhouette, or a larger one whose groups are all
        clearly separated. A rival would be chosen if either criterion were a little different.
        """
        if not counts:
            return 0, ()
        max_groups = max(self.labels)
        leader = max(counts, key=lambda count: self.silhouettes[count])
        best_count = max(leader, self.count_separated_groups(max_groups))

        margin = CRITERIA.close_choice_margin
        close_silhouette = self.silhouettes[leader] - margin * abs(self.silhouettes[leader])
        rivals = set()
        for count in counts:
            if self.silhouettes[count] >= close_silhouette:
                for strictness in (1 - margin, 1 + margin):
                    rivals.add(max(count, self.count_separated_groups(max_groups, strictness)))
        return best_count, tuple(sorted(rivals - {best_count}))
