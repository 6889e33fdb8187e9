"""A factor is one way of sorting all samples into groups."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.weighing.designs import basis, indicators


@dataclass(frozen=True, eq=False)
class Factor:
    """Groups of samples, of which the first ``listed`` become modules.

    Attributes
    ----------
    kind
        ``subtypes`` if all genes had a say. ``markers`` if a few did; the first of its two groups is theirs.
    labels
        The group of each sample.
    separations
        For each pair of groups, how many standard deviations they lie apart; infinite for a group and itself.
    genes
        The places of its markers among the searched genes.
    rivals
        The other numbers of groups that fit nearly as well.
    """

    kind: str
    labels: Indices
    separations: Floats
    log10_ps: tuple[float, ...]
    listed: int
    genes: Indices | None = None
    rivals: tuple[int, ...] = ()

    @property
    def count(self) -> int:
        """The number of groups."""
        return len(self.separations)

    @property
    def distinct(self) -> Mask:
        """For each group, whether it lies further from all others than the parts of a gradient would."""
        sizes = np.bincount(self.labels)
        least = np.vectorize(CRITERIA.beyond_gradient)(sizes[:, None] + sizes)
        return np.asarray((self.separations > least).all(axis=1))


def resembles(ours: Mask, theirs: Mask) -> bool:
    """Whether two sets part the samples in nearly the same way."""
    wrong, size = int((ours != theirs).sum()), int(ours.sum())
    return min(wrong, len(ours) - wrong) <= CRITERIA.same * min(size, len(ours) - size)


def spanned(known: Floats, factors: Iterable[Factor]) -> Floats:
    """A basis for what is ``known`` and the groups of the ``factors``."""
    return basis(len(known), [known, *(indicators(each.labels) for each in factors)])


def left_by(scores: Floats, known: Floats) -> Floats:
    """The scores less what the basis ``known`` explains."""
    fitted = (scores @ known) @ known.T
    return np.subtract(scores, fitted, out=fitted)


def explained(left: Floats, *labels: Indices) -> float:
    """The sum of squares that some ways of grouping the samples explain together in centred scores."""
    return float(np.square(left @ basis(left.shape[1], map(indicators, labels))).sum())


def gap(first: Floats, second: Floats) -> float:
    """Ashman's D: the distance of two means, over the root of the mean of the two variances."""
    if min(len(first), len(second)) < 2:
        return 0.0
    distance, variance = first.mean() - second.mean(), (first.var(ddof=1) + second.var(ddof=1)) / 2
    return float(distance / max(np.sqrt(variance), 1e-3 * abs(distance), 1e-300))


def separations(scores: Floats, labels: Indices) -> Floats:
    """For each pair of groups, the `gap` of their samples along the line through their means.

    Each sample is left out of the mean that it is measured against. Else many genes would part any groups.
    """
    members = indicators(labels)
    sizes = members.sum(axis=0)
    means = scores @ (members / sizes)
    own = np.einsum("gk,gk->k", means, means)
    squares = np.einsum("gs,gs->s", scores, scores)[:, None] - scores.T @ (2 * means) + own
    between = own[:, None] - 2 * means.T @ means + own

    def places(home: int, other: int) -> Floats:
        near, far = squares[labels == home, home], squares[labels == home, other]
        rest = max(sizes[home] - 1, 1)
        length = between[home, other] + (between[home, other] + near - far) / rest + near / rest**2
        return np.asarray((far - near * (1 + 1 / rest) ** 2) / (2 * np.sqrt(np.maximum(length, 1e-18))))

    gaps = np.full(between.shape, np.inf)
    for first, second in combinations(range(len(sizes)), 2):
        gaps[first, second] = gaps[second, first] = gap(places(first, second), -places(second, first))
    return gaps
