"""Sorting all samples into groups, in each of which every gene may shift by its own amount.

A gene with the sum S in a group of n samples is then worth S² / 2n, and the best groups are those of k-means.
Nothing here depends on the seed.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.cluster import hierarchy
from scipy.spatial import distance
from sklearn.metrics import silhouette_score
from sklearn.utils.extmath import randomized_svd

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import explained, left_by, separations
from mwsdsp.weighing.designs import basis, indicators


def _of_length_one(scores: Floats) -> Floats:
    return np.asarray(scores / np.maximum(np.sqrt(np.einsum("gs,gs->s", scores, scores)), 1e-9))


def _components(scores: Floats) -> Floats:
    """Each sample scaled to length 1, on the leading principal components."""
    part = _of_length_one(scores)
    part -= part.mean(axis=1, keepdims=True)
    if min(part.shape) > CRITERIA.most_exact:
        _, sizes, axes = randomized_svd(part.astype(np.float32), CRITERIA.components, random_state=0)
        return np.asarray(axes.T * sizes, float)
    side, is_wide = min(part.shape), part.shape[0] < part.shape[1]
    leading = (max(0, side - CRITERIA.components), side - 1)
    axes = linalg.eigh(part @ part.T if is_wide else part.T @ part, subset_by_index=leading)[1]
    if not is_wide:
        axes = np.linalg.qr(part @ axes)[0]
    return np.asarray(part.T @ axes)


def _settled(points: Floats, centres: Floats, least: int) -> Indices | None:
    """Lloyd's method, until no sample moves or a group would have fewer than ``least``."""
    labels: Indices | None = None
    for _ in range(30):
        moved = (np.square(centres).sum(axis=1) - points @ (2 * centres.T)).argmin(axis=1)
        if np.bincount(moved, minlength=len(centres)).min() < least or (
            labels is not None and (moved == labels).all()
        ):
            break
        members = indicators(labels := moved)
        centres = members.T @ points / members.sum(axis=0)[:, None]
    return labels


def _cuts(points: Floats, least: int, counts: range) -> dict[int, Indices]:
    """For those of the ``counts`` that are possible, so many groups. Ward's tree gives the starts."""
    found: dict[int, Indices] = {}
    if not len(points):
        return found
    tree = hierarchy.linkage(points, "ward")
    # A branch that is too small joins the nearest group, so it takes more cuts to get so many groups.
    for cuts in range(counts[0], min(len(points), 4 * counts[-1]) + 1):
        branches = hierarchy.fcluster(tree, cuts, "maxclust")
        large = np.flatnonzero(np.bincount(branches) >= least)
        if len(large) in counts and len(large) not in found:
            centres = np.array([points[branches == each].mean(axis=0) for each in large])
            if (labels := _settled(points, centres, least)) is not None:
                found[len(large)] = labels
        if len(found) == len(counts):
            break
    return found


def _by_worth(scores: Floats, labels: Indices) -> Indices:
    """Number the groups by falling worth. Of two equal ones, that with the larger rises is first."""
    members = indicators(labels)
    sums = scores @ members
    worths = (sums**2).sum(axis=0) / members.sum(axis=0)
    return np.asarray(
        np.lexsort([-(sums**3).sum(axis=0), -(worths / max(worths.max(), 1e-300)).round(6)]).argsort()[labels]
    )


def merged(scores: Floats, labels: Indices) -> Indices:
    """The groups, with those two as one that lose the least by it, as in Ward's method."""
    members = indicators(labels)
    sizes = members.sum(axis=0)
    losses = distance.squareform(distance.pdist((_of_length_one(scores) @ members / sizes).T, "sqeuclidean"))
    losses = losses / (1 / sizes[:, None] + 1 / sizes) + np.diag(np.full(len(sizes), np.inf))
    first, second = divmod(int(losses.argmin()), len(sizes))
    return np.unique(np.where(labels == second, first, labels), return_inverse=True)[1]


def splits(scores: Floats, labels: Indices, least: int) -> list[tuple[Indices, Mask, Mask, float]]:
    """Each way to halve one group, the best first: the new labels, the two parts and their separation."""
    found, new = [], labels.max() + 1
    for group in range(new):
        inside = np.flatnonzero(labels == group)
        parts = Partitions(scores[:, inside], least, 2)
        if 2 in parts.labels:
            finer = labels.copy()
            finer[inside[parts.labels[2] == 1]] = new
            found.append((finer, finer == group, finer == new, float(parts.separations[2].min())))
    return sorted(found, key=lambda each: -explained(scores, each[0]))


def carried_over(scores: Floats, seen: Indices, labels: Indices, is_scaled: bool) -> Indices:
    """The groups of all samples, from the ``labels`` of those that were ``seen``."""
    points, members = (_of_length_one(scores) if is_scaled else scores).T, indicators(labels)
    settled = _settled(points, members.T @ points[seen] / members.sum(axis=0)[:, None], 1)
    if settled is None:  # A group would be empty, so the others join the largest.
        settled = np.full(len(points), np.bincount(labels).argmax())
        settled[seen] = labels
    return settled


class Partitions:
    """The ways to sort the samples of centred ``scores`` into up to ``most`` groups of ``least`` or more.

    ``labels`` and ``separations`` are by count.
    """

    def __init__(self, scores: Floats, least: int, most: int) -> None:
        is_possible = scores.shape[1] >= max(2, 2 * least) and most >= 2
        self._points, self._least = _components(scores) if is_possible else np.zeros((0, 1)), least
        cuts = _cuts(self._points, least, range(2, most + 1))
        self.labels = {count: _by_worth(scores, labels) for count, labels in cuts.items()}
        # Not of the scaled samples, for the scaling tears a gradient in two.
        self.separations = {count: separations(scores, labels) for count, labels in self.labels.items()}

    def beside(self, other: Indices, count: int) -> Indices | None:
        """So many groups in what the ``other`` groups leave, if that is possible."""
        points = left_by(self._points.T, basis(len(other), [indicators(other)])).T
        return _cuts(points, self._least, range(count, count + 1)).get(count) if count > 1 else None

    @cached_property
    def silhouettes(self) -> dict[int, float]:
        """For each count, how much nearer a sample is to its own group than to the next, on average."""
        distances = distance.squareform(distance.pdist(self._points))
        # The score is not defined if each sample is a group of its own.
        return {
            count: silhouette_score(distances, labels, metric="precomputed") if count < len(labels) else 0.0
            for count, labels in self.labels.items()
        }

    def most_apart(self, most: int, factor: float = 1.0) -> int:
        """The largest count up to ``most`` whose groups all lie apart, times ``factor``; else 0."""
        least = factor * CRITERIA.apart
        return max((n for n, gaps in self.separations.items() if n <= most and gaps.min() > least), default=0)

    def best(self, counts: Sequence[int]) -> tuple[int, tuple[int, ...]]:
        """The count with the best silhouette, or a larger one that lies apart; and its rivals."""
        if not (fits := {count: self.silhouettes[count] for count in counts}):
            return 0, ()
        leader, most = max(fits, key=fits.__getitem__), max(self.labels)
        count = max(leader, self.most_apart(most))
        near = {
            max(other, self.most_apart(most, factor))
            for other, fit in fits.items()
            for factor in (1 - CRITERIA.close, 1 + CRITERIA.close)
            if fit >= fits[leader] - CRITERIA.close * abs(fits[leader])
        }
        return count, tuple(sorted(near - {count}))
