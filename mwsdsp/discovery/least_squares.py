"""Least-squares fits of many genes to one design, where some genes have missing values."""

from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.discovery.scoring.designs import compute_cross_products, pseudo_invert

#: An effect can be estimated if its diagonal entry in the projection comes this close to 1.
ESTIMABLE_TOLERANCE = 1e-6

#: A group and the rest each need this many values, since one value on a side is no level.
MIN_VALUES_PER_SIDE = 2


class IncompleteRows(NamedTuple):
    """These are the ``rows`` with missing values, and for each of them the samples that are ``present``."""

    rows: Indices
    present: Mask


class _Solution(NamedTuple):
    """The solution of the normal equations of some genes.

    Attributes
    ----------
    effects, right_hand_sides
        The two sides of each gene's equations, with an entry for each column of the design.
    inverses
        For each incomplete row, the pseudo-inverse of its cross products.
    projections
        For each incomplete row, the projection on the effects that its values can estimate.
    """

    effects: Floats
    right_hand_sides: Floats
    inverses: Floats
    projections: Floats


class LinearModel:
    """A linear model fits genes to the independent columns of one ``design``.

    Its methods take ``levels`` with genes as rows. A missing value holds 0 there, and is left out of the fit.
    """

    def __init__(self, design: Floats) -> None:
        self._design = design
        self._inverse = pseudo_invert(design.T @ design)

    def _solve(self, levels: Floats, incomplete: IncompleteRows) -> _Solution:
        right_hand_sides = levels @ self._design
        effects = right_hand_sides @ self._inverse
        products = compute_cross_products(incomplete.present, self._design)
        inverses = pseudo_invert(products)
        effects[incomplete.rows] = np.einsum("gij,gj->gi", inverses, right_hand_sides[incomplete.rows])
        return _Solution(effects, right_hand_sides, inverses, inverses @ products)

    def compute_errors(self, levels: Floats, incomplete: IncompleteRows) -> tuple[Floats, Floats]:
        """Return each gene's sum of squared errors, and its degrees of freedom."""
        solution = self._solve(levels, incomplete)
        sample_count, column_count = self._design.shape
        degrees_of_freedom = np.full(len(levels), float(sample_count - column_count))
        ranks = np.trace(solution.projections, axis1=1, axis2=2).round()
        degrees_of_freedom[incomplete.rows] = incomplete.present.sum(axis=1) - ranks

        total_squares = np.einsum("gs,gs->g", levels, levels)
        explained_squares = np.einsum("gi,gi->g", solution.effects, solution.right_hand_sides)
        return np.maximum(total_squares - explained_squares, 0), degrees_of_freedom

    def estimate_first_effect(self, levels: Floats, incomplete: IncompleteRows) -> tuple[Floats, Floats]:
        """Return each gene's effect of the first column, and its variance for errors of variance 1.

        The first column is the indicator of a group. The variance is NaN if the effect cannot be estimated.
        """
        solution = self._solve(levels, incomplete)
        inside_counts = incomplete.present @ self._design[:, 0]
        outside_counts = incomplete.present.sum(axis=1) - inside_counts
        is_estimable = (
            (solution.projections[:, 0, 0] > 1 - ESTIMABLE_TOLERANCE)
            & (inside_counts >= MIN_VALUES_PER_SIDE)
            & (outside_counts >= MIN_VALUES_PER_SIDE)
        )
        unit_variances = np.full(len(levels), self._inverse[0, 0])
        unit_variances[incomplete.rows] = np.where(is_estimable, solution.inverses[:, 0, 0], np.nan)
        return solution.effects[:, 0], unit_variances

    def compute_excess_noise(self, sample_noise: Floats) -> float:
        """Return how much more of the samples' noise is in the first effect than in the errors."""
        weights = np.square(self._design @ self._inverse[0])
        noise_in_effect = weights @ sample_noise / weights.sum()
        return max(0.0, float(noise_in_effect - sample_noise.mean()))
