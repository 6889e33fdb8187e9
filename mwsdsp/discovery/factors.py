"""A factor is one way of sorting all samples into groups. This module also measures how good one is."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.discovery.criteria import CRITERIA, TINY
from mwsdsp.discovery.scoring.designs import build_basis, encode_groups

#: A standard deviation counts as at least this fraction of the distance, which keeps a separation finite.
MIN_RELATIVE_DEVIATION = 1e-3

#: The squared distance of two means counts as at least this, so that it can be a divisor.
MIN_SQUARED_DISTANCE = 1e-18


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor sorts the searched samples into groups.

    Attributes
    ----------
    kind
        ``subtypes`` if all genes decided the groups. ``markers`` if a few did; group 0 is then theirs.
    labels
        The group of each sample.
    separations
        For each pair of groups, how many standard deviations they lie apart; infinite for a group and itself.
    log10_ps
        The logarithm of each group's corrected p-value.
    module_count
        How many of the groups, from the first on, become modules.
    genes
        The places of its markers among the searched genes, or None if it has no markers.
    rivals
        The other numbers of groups that fit nearly as well.
    """

    kind: str
    labels: Indices
    separations: Floats
    log10_ps: tuple[float, ...]
    module_count: int
    genes: Indices | None = None
    rivals: tuple[int, ...] = ()

    @property
    def group_count(self) -> int:
        """The number of groups."""
        return len(self.separations)

    @property
    def is_distinct(self) -> Mask:
        """For each group, whether it lies further from all others than the parts of a gradient would."""
        sizes = np.bincount(self.labels)
        pair_sizes = sizes[:, None] + sizes
        thresholds = np.vectorize(CRITERIA.compute_gradient_threshold)(pair_sizes)
        return np.asarray((self.separations > thresholds).all(axis=1))


class Group(NamedTuple):
    """A group is given by the index of its ``factor`` and its ``label`` in that factor, both from 0."""

    factor: int
    label: int


def count_groups(factors: Iterable[Factor]) -> int:
    """Return the total number of groups in these factors."""
    return sum(factor.group_count for factor in factors)


def count_modules(factors: Iterable[Factor]) -> int:
    """Return the total number of groups that become modules."""
    return sum(factor.module_count for factor in factors)


def is_same_split(first: Mask, second: Mask) -> bool:
    """Return whether two sets split the samples in nearly the same way. A set and its complement do."""
    sample_count = len(first)
    differences = int((first != second).sum())
    mismatches = min(differences, sample_count - differences)
    size = int(first.sum())
    smaller_side = min(size, sample_count - size)
    return mismatches <= CRITERIA.max_mismatch * smaller_side


def extend_basis(basis: Floats, factors: Iterable[Factor]) -> Floats:
    """Return an orthonormal basis that spans the given one and the groups of the ``factors``."""
    group_columns = [encode_groups(factor.labels) for factor in factors]
    return build_basis(len(basis), [basis, *group_columns])


def project_out(scores: Floats, basis: Floats) -> Floats:
    """Return the residuals of the scores: what is left of each row beside an orthonormal ``basis``."""
    fitted = (scores @ basis) @ basis.T
    return np.subtract(scores, fitted, out=fitted)


def compute_explained_squares(centred_scores: Floats, *groupings: Indices) -> float:
    """Return the sum of squares that some groupings of the samples explain together."""
    basis = build_basis(centred_scores.shape[1], [encode_groups(labels) for labels in groupings])
    return float(np.square(centred_scores @ basis).sum())


def compute_ashman_d(first: Floats, second: Floats) -> float:
    """Return Ashman's D: the difference of two means, over the root of the mean of the two variances."""
    if min(len(first), len(second)) < 2:
        return 0.0
    distance = first.mean() - second.mean()
    variance = (first.var(ddof=1) + second.var(ddof=1)) / 2
    deviation = max(np.sqrt(variance), MIN_RELATIVE_DEVIATION * abs(distance), TINY)
    return float(distance / deviation)


def compute_separations(scores: Floats, labels: Indices) -> Floats:
    """Return for each pair of groups Ashman's D of their samples, along the line through their means.

    Each sample is left out of the mean that it is measured against. Else many genes would part any groups.
    """
    members = encode_groups(labels)
    sizes = members.sum(axis=0)
    means = scores @ (members / sizes)
    mean_squares = np.einsum("gk,gk->k", means, means)
    sample_squares = np.einsum("gs,gs->s", scores, scores)
    # These are squared distances: from each sample to each mean, and between each pair of means.
    sample_to_mean = sample_squares[:, None] - scores.T @ (2 * means) + mean_squares
    mean_to_mean = mean_squares[:, None] - 2 * means.T @ means + mean_squares

    def project(group: int, other: int) -> Floats:
        """Return how far each sample of ``group`` lies on its own side of the midpoint of the two means."""
        to_own = sample_to_mean[labels == group, group]
        to_other = sample_to_mean[labels == group, other]
        between = mean_to_mean[group, other]
        # Leaving a sample out moves its group's mean away from it, by 1 / remaining of their distance.
        remaining = max(sizes[group] - 1, 1)
        to_moved_mean = to_own * (1 + 1 / remaining) ** 2
        between_moved = between + (between + to_own - to_other) / remaining + to_own / remaining**2
        distance = np.sqrt(np.maximum(between_moved, MIN_SQUARED_DISTANCE))
        return np.asarray((to_other - to_moved_mean) / (2 * distance))

    separations = np.full(mean_to_mean.shape, np.inf)
    for first, second in combinations(range(len(sizes)), 2):
        separation = compute_ashman_d(project(first, second), -project(second, first))
        separations[first, second] = separation
        separations[second, first] = separation
    return separations
