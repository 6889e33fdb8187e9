"""Testing every expressed gene in each module's samples against the rest, allowing for the other factors.

The test is the moderated t of Smyth (2004), with a prior variance that follows the gene's mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from mwsdsp.blocks import Floats, Indices, Mask, row_runs
from mwsdsp.discovery.thinning import Thinning
from mwsdsp.weighing.designs import basis, cross_products, indicators, inverted
from mwsdsp.weighing.scores import FEWEST_FOR_CENTRING, TREND_GENES
from mwsdsp.weighing.weights import Weighed


@dataclass(frozen=True, eq=False)
class GeneTests:
    """Each array has a row for each group and a column for each scored gene. NaN is a gene with no test.

    Attributes
    ----------
    changes, effects
        The group's level less that of the rest: in logarithms, and in standard deviations within groups.
    means
        Of the values before logarithms, and of counts at the median library size. It has one row.
    """

    changes: Floats
    effects: Floats
    t: Floats
    p: Floats
    q: Floats
    means: Floats

    def of_groups(self, numbers: Sequence[int]) -> "GeneTests":
        """The tests of some of the groups."""
        by_group = (self.changes, self.effects, self.t, self.p, self.q)
        changes, effects, t, p, q = (each[list(numbers)] for each in by_group)
        return GeneTests(changes, effects, t, p, q, self.means)


def _moderated(variances: Floats, freedoms: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Each variance pulled towards those of genes of about its level, and its degrees of freedom then."""
    half = freedoms / 2
    logs = (
        np.log(np.maximum(variances, 1e-5 * np.median(variances) + 1e-300))
        - special.digamma(half)
        + np.log(half)
    )
    groups = np.array_split(np.argsort(levels, kind="stable"), max(1, len(levels) // TREND_GENES))
    usual = np.interp(
        levels, [levels[each].mean() for each in groups], [logs[each].mean() for each in groups]
    )
    # What the logarithms scatter beyond their sampling error is the prior's own scatter.
    excess = np.mean((logs - usual) ** 2 - special.polygamma(1, half))
    most = half.sum()
    prior = most
    if excess > special.polygamma(1, most):
        prior = optimize.brentq(lambda each: special.polygamma(1, each) - excess, 1e-4, most)
    prior_variances = np.exp(usual + special.digamma(prior) - np.log(prior))
    return (prior * prior_variances + half * variances) / (prior + half), 2 * (prior + half)


class Gaps(NamedTuple):
    """The ``rows`` that have missing values, and for each of them the samples that are ``present``."""

    rows: Indices
    present: Mask


class _Fit:
    """Least squares of many genes on the independent columns of one design. Gaps hold 0, and have no say."""

    def __init__(self, design: Floats) -> None:
        self._design, self._inverse = design, inverted(design.T @ design)

    def _solved(self, levels: Floats, gaps: Gaps) -> tuple[Floats, Floats, Floats, Floats]:
        """The effects and their sums. For the rows with gaps also the inverses, and what those can tell."""
        effects = (sums := levels @ self._design) @ self._inverse
        inverses = inverted(products := cross_products(gaps.present, self._design))
        effects[gaps.rows] = np.einsum("gij,gj->gi", inverses, sums[gaps.rows])
        return effects, sums, inverses, inverses @ products

    def excess(self, noise: Floats) -> float:
        """How much more of the samples' ``noise`` is in the first effect than in the errors."""
        weights = np.square(self._design @ self._inverse[0])
        return max(0.0, float(weights @ noise / weights.sum() - noise.mean()))

    def errors(self, levels: Floats, gaps: Gaps) -> tuple[Floats, Floats]:
        """Each gene's sum of squared errors, and its degrees of freedom."""
        effects, sums, _, told = self._solved(levels, gaps)
        freedoms = np.full(len(levels), float(len(self._design) - len(self._inverse)))
        freedoms[gaps.rows] = gaps.present.sum(axis=1) - np.trace(told, axis1=1, axis2=2).round()
        errors = np.einsum("gs,gs->g", levels, levels) - np.einsum("gi,gi->g", effects, sums)
        return np.maximum(errors, 0), freedoms

    def first_effect(self, levels: Floats, gaps: Gaps) -> tuple[Floats, Floats]:
        """The effect of the first column, which holds 0 and 1, and its variance for errors of variance 1."""
        effects, _, inverses, told = self._solved(levels, gaps)
        inside, variances = gaps.present @ self._design[:, 0], np.full(len(levels), self._inverse[0, 0])
        # One value on a side is no level.
        is_told = (told[:, 0, 0] > 1 - 1e-6) & (inside >= 2) & (gaps.present.sum(axis=1) - inside >= 2)
        variances[gaps.rows] = np.where(is_told, inverses[:, 0, 0], np.nan)
        return effects[:, 0], variances


def tested_genes(
    weighed: Weighed, factors: Sequence[Indices], groups: Sequence[tuple[int, int]]
) -> GeneTests:
    """Test the ``groups``, each a factor's number and a label. A sample with a negative label is left out."""
    scorer, table = weighed.scorer, weighed.levels
    used = np.flatnonzero(factors[0] >= 0) if factors else np.arange(weighed.samples)
    columns, contrasts = [indicators(labels[used]) for labels in factors], []
    whole = _Fit(basis(len(used), [weighed.known[used], *columns]))
    for factor, group in groups:
        own = factors[factor][used] == group
        known = basis(len(used), [weighed.known[used], *columns[:factor], *columns[factor + 1 :]])
        if basis(len(used), [known, own[:, None]]).shape == known.shape:  # The other factors hold it already.
            known = basis(len(used), [weighed.known[used]])
        contrasts.append(_Fit(np.column_stack([own, known])))
    count = len(scorer.genes)
    (means, errors, freedoms), fits = np.zeros((3, count)), np.zeros((len(groups), 2, count))
    thinning = Thinning(table.sizes[used]) if groups and scorer.recipe.values == "counts" else None
    slopes, noise = np.ones(count), np.zeros(count)
    for part in row_runs(count if groups else 0, weighed.samples // 8):
        cells = scorer.normalised(table.raw(part)[:, used], table.sizes[used])
        means[part] = np.nanmean(cells, axis=1)
        if thinning:
            levels = thinning.logs(cells * (table.sizes[used] / scorer.library))
            slopes[part], noise[part] = thinning.slopes_and_noise(means[part] / scorer.library)
        else:
            levels = scorer.logs_of(cells)
        levels = levels - scorer.means[part, None]
        if not scorer.is_counted:  # An offset would move the zeros, and libraries are scaled already.
            levels -= table.offsets[used]
        absent = np.isnan(levels)
        gaps, levels[absent] = Gaps(rows := np.flatnonzero(absent.any(axis=1)), ~absent[rows]), 0
        errors[part], freedoms[part] = whole.errors(levels, gaps)
        for number, contrast in enumerate(contrasts):
            fits[number, :, part] = contrast.first_effect(levels, gaps)
    changes, effects, t, p, q = np.full((5, len(groups), count), np.nan)
    if not (free := freedoms > 0).any():
        return GeneTests(changes, effects, t, p, q, means)
    variances, is_centred = (
        np.full(count, np.nan),
        scorer.recipe.centre_samples and count >= FEWEST_FOR_CENTRING,
    )
    variances[free], freedoms[free] = _moderated(
        errors[free] / freedoms[free], freedoms[free], scorer.means[free]
    )
    for number, (change, factor_of_variance) in enumerate(fits):
        if not (valid := free & (factor_of_variance > 0)).any():
            continue
        # Most genes do not change. Where some take more of a library, all others seem to fall.
        usual = np.median((change / slopes)[valid]) if is_centred else 0
        changes[number, valid] = (change - usual * slopes)[valid]
        # A small group of shallow libraries is noisier than the errors of all samples show.
        excess = contrasts[number].excess(thinning.shares) if thinning else 0
        effects[number] = changes[number] / np.sqrt(variances + excess * noise)
        t[number] = effects[number] / np.sqrt(factor_of_variance)
        p[number, valid] = 2 * stats.t.sf(np.abs(t[number, valid]), freedoms[valid])
        q[number, valid] = stats.false_discovery_control(p[number, valid])
    return GeneTests(changes, effects, t, p, q, means)
