"""Groups of samples that a few genes mark sharply, such as one sex."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import compute_ashman_d, project_out
from mwsdsp.discovery.significance import log_choose

#: At least this many genes place the samples, even while fewer are markers.
MIN_PLACING_GENES = 5

#: Genes and samples are chosen in turn at most this often.
MAX_REFINEMENT_ROUNDS = 10

#: A group repeats the known effects if they leave less than this fraction of its indicator's variance.
MIN_NEW_FRACTION = 0.5

#: This many made-up samples of the usual variance keep a gene with tied values from seeming exact.
PRIOR_SAMPLES = 2

#: A variance or a sum of squares counts as at least this, so that it can be a divisor.
MIN_DIVISOR = 1e-12

#: The two sides are of about one size if the fraction of the samples on one lies between these.
MIN_BALANCED_FRACTION = 0.4
MAX_BALANCED_FRACTION = 0.6


@dataclass(frozen=True, eq=False)
class MarkedGroup:
    """A marked group has ``samples``, the ``genes`` that mark them, their ``signs``, and a ``separation``."""

    samples: Mask
    genes: Indices
    signs: Floats
    separation: float


class TwoLevelFit(NamedTuple):
    """The least-squares fit of every gene to one level inside a set of samples, and another outside it.

    Attributes
    ----------
    contrast
        The indicator of the set, less what the known effects explain of it.
    shifts
        For each gene, the level inside less the level outside.
    deviations
        For each gene, the standard deviation around those levels.
    """

    contrast: Floats
    shifts: Floats
    deviations: Floats

    @property
    def effect_sizes(self) -> Floats:
        """The size of each gene's shift, in its own standard deviations."""
        return np.abs(self.shifts / self.deviations)


class MarkerFitter:
    """A fitter gives each gene of ``scores`` two levels, beside the effects that the basis ``known`` spans.

    Both sides of a split need at least ``min_size`` samples.
    """

    def __init__(self, scores: Floats, known: Floats, min_size: int) -> None:
        self._residuals = np.asfortranarray(project_out(scores, known))
        self._known = known
        self._min_size = min_size
        self._sums_of_squares = np.einsum("gs,gs->g", self._residuals, self._residuals)
        self._degrees_of_freedom = len(known) - known.shape[1] - 1
        # Many proposals lead to the same samples.
        self._fit_cache: dict[bytes, TwoLevelFit | None] = {}

    def _fit(self, samples: Mask) -> TwoLevelFit | None:
        """Return the fit for these samples, or None if a side is too small or the split is known already."""
        key = samples.tobytes()
        if key not in self._fit_cache:
            self._fit_cache[key] = self._compute_fit(samples)
        return self._fit_cache[key]

    def _compute_fit(self, samples: Mask) -> TwoLevelFit | None:
        freedom = self._degrees_of_freedom
        smaller_size = min(samples.sum(), (~samples).sum())
        if smaller_size < self._min_size or freedom < 1:
            return None
        contrast = samples - self._known @ (self._known.T @ samples)
        contrast_squares = contrast @ contrast
        if contrast_squares < MIN_NEW_FRACTION * samples.sum() * (1 - samples.mean()):
            return None

        # The residuals are orthogonal to the known effects and sum to 0, so the smaller side is enough.
        if samples.mean() <= 0.5:
            shifts = self._residuals[:, samples].sum(axis=1) / contrast_squares
        else:
            shifts = self._residuals[:, ~samples].sum(axis=1) / -contrast_squares
        squared_errors = np.maximum(self._sums_of_squares - shifts**2 * contrast_squares, 0)
        prior_errors = PRIOR_SAMPLES * np.median(squared_errors) / freedom
        variances = (squared_errors + prior_errors) / (freedom + PRIOR_SAMPLES)
        return TwoLevelFit(contrast, shifts, np.sqrt(np.maximum(variances, MIN_DIVISOR)))

    def _estimate_membership(self, samples: Mask, genes: Indices, fit: TwoLevelFit) -> Floats:
        """Return where the ``genes`` put each sample: near 1 if it is like the ``samples``, else near 0."""
        weights = fit.shifts[genes] / fit.deviations[genes] ** 2
        full_shift = max(float(weights @ fit.shifts[genes]), MIN_DIVISOR)
        known_part = samples - fit.contrast
        return np.asarray(known_part + weights @ self._residuals[genes] / full_shift)

    def describe_group(self, samples: Mask, genes: Indices) -> MarkedGroup | None:
        """Return the group of exactly these samples and genes, or None if the samples have no fit."""
        fit = self._fit(samples)
        if fit is None:
            return None
        membership = self._estimate_membership(samples, genes, fit)
        separation = compute_ashman_d(membership[samples], membership[~samples])
        return MarkedGroup(samples, genes, np.sign(fit.shifts[genes]), separation)

    def refine_samples(self, samples: Mask) -> Mask:
        """Choose the clearest genes and the samples that they point to in turn, until those stay the same."""
        for _ in range(MAX_REFINEMENT_ROUNDS):
            fit = self._fit(samples)
            if fit is None:
                break
            effect_sizes = fit.effect_sizes
            marker_count = np.count_nonzero(effect_sizes >= CRITERIA.min_marker_effect)
            genes = np.argsort(-effect_sizes)[: max(MIN_PLACING_GENES, marker_count)]
            new_samples = self._estimate_membership(samples, genes, fit) > 0.5
            if np.array_equal(new_samples, samples):
                break
            samples = new_samples
        return samples

    def find_sharp_group(self, proposed_samples: Mask) -> MarkedGroup | None:
        """Refine the samples. Return their group if it has enough markers and lies well apart, else None."""
        samples = self.refine_samples(proposed_samples)
        fit = self._fit(samples)
        if fit is None:
            return None
        genes = np.flatnonzero(fit.effect_sizes >= CRITERIA.min_marker_effect)
        if not self._has_enough_evidence(samples, genes, fit):
            return None
        if _is_other_side_the_module(samples, fit.shifts[genes]):
            samples = ~samples
        group = self.describe_group(samples, genes)
        if group is not None and group.separation > CRITERIA.compute_marker_threshold(len(samples)):
            return group
        return None

    def _has_enough_evidence(self, samples: Mask, genes: Indices, fit: TwoLevelFit) -> bool:
        """Return whether the markers' log-likelihood ratios outweigh the freedom of choosing them.

        Each gene must make up for being one of many, and all together for the choice of the samples.
        """
        freedom = self._degrees_of_freedom
        squared_t = fit.effect_sizes[genes] ** 2 * (fit.contrast @ fit.contrast)
        log_ratios = freedom / 2 * np.log1p(squared_t / freedom)
        gene_penalty = math.log(len(fit.shifts))
        sample_penalty = log_choose(len(samples), int(samples.sum()))
        return bool(np.maximum(log_ratios - gene_penalty, 0).sum() > sample_penalty)


def _is_other_side_the_module(samples: Mask, marker_shifts: Floats) -> bool:
    """Return whether the other side is smaller or, if they are about equal, has most of the rising genes."""
    fraction = samples.mean()
    if MIN_BALANCED_FRACTION < fraction < MAX_BALANCED_FRACTION:
        return bool(np.sign(marker_shifts).sum() < 0)
    return bool(fraction > 0.5)
