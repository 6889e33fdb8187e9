"""The test of every expressed gene in each module's samples against the rest, allowing for other factors.

The test is the moderated t of Smyth (2004), with a prior variance that follows the gene's mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from mwsdsp.blocks import Floats, Indices, row_slabs
from mwsdsp.discovery.criteria import TINY
from mwsdsp.discovery.factors import Group
from mwsdsp.discovery.least_squares import IncompleteRows, LinearModel
from mwsdsp.discovery.scoring.designs import build_basis, encode_groups
from mwsdsp.discovery.scoring.scores import MIN_GENES_FOR_CENTRING
from mwsdsp.discovery.scoring.variation import GENES_PER_BIN
from mwsdsp.discovery.scoring.weights import WeightedTable
from mwsdsp.discovery.thinning import Thinning

#: A variance counts as at least this fraction of the median one, so that it has a logarithm.
MIN_RELATIVE_VARIANCE = 1e-5

#: The search for half of the prior's degrees of freedom starts here.
MIN_HALF_PRIOR_FREEDOM = 1e-4

#: Genes are fitted in chunks this many times the usual size.
CHUNK_SIZE_FACTOR = 8


@dataclass(frozen=True, eq=False)
class GeneTests:
    """The tests have a row for each group and a column for each scored gene. A gene with no test has NaN.

    Attributes
    ----------
    changes
        The group's level less that of the rest, in logarithms.
    effects
        The same difference in standard deviations within groups.
    t, p, q
        The moderated t, its two-sided p-value, and the false discovery rate within the group.
    means
        Each gene's mean before logarithms, with counts at the median library size. It is a single row.
    """

    changes: Floats
    effects: Floats
    t: Floats
    p: Floats
    q: Floats
    means: Floats

    def select_groups(self, indices: Sequence[int]) -> "GeneTests":
        """Return the tests of some of the groups."""
        rows = list(indices)
        return GeneTests(
            self.changes[rows], self.effects[rows], self.t[rows], self.p[rows], self.q[rows], self.means
        )


class _GeneFits:
    """The least-squares fits of all scored genes, from which their tests follow.

    Attributes
    ----------
    means
        Each gene's mean before logarithms.
    squared_errors, degrees_of_freedom
        What the model with all factors leaves of each gene.
    changes, unit_variances
        For each group and gene, the group's effect, and its variance for errors of variance 1.
    slopes, counting_noise
        For each gene, how far its level follows a fold change, and the variance that counting adds.
    excess_noise
        For each group, how many times that variance its effect has beyond what the errors show.
    """

    def __init__(
        self, table: WeightedTable, factor_labels: Sequence[Indices], groups: Sequence[Group]
    ) -> None:
        gene_count = len(table.scorer.genes)
        self.means = np.zeros(gene_count)
        self.squared_errors = np.zeros(gene_count)
        self.degrees_of_freedom = np.zeros(gene_count)
        self.changes = np.zeros((len(groups), gene_count))
        self.unit_variances = np.zeros((len(groups), gene_count))
        self.slopes = np.ones(gene_count)
        self.counting_noise = np.zeros(gene_count)
        self.excess_noise = np.zeros(len(groups))
        if groups:
            self._fit(table, factor_labels, groups)

    def _fit(self, table: WeightedTable, factor_labels: Sequence[Indices], groups: Sequence[Group]) -> None:
        samples = np.flatnonzero(factor_labels[0] >= 0)
        full_model, group_models = _build_models(table, samples, factor_labels, groups)
        thinning = None
        if table.recipe.values == "counts":
            thinning = Thinning(table.levels.sizes[samples])
            # A small group of shallow libraries is noisier than the errors of all samples show.
            for index, model in enumerate(group_models):
                self.excess_noise[index] = model.compute_excess_noise(thinning.probabilities)

        for chunk in row_slabs(len(table.scorer.genes), table.samples // CHUNK_SIZE_FACTOR):
            levels = self._compute_levels(table, chunk, samples, thinning)
            is_missing = np.isnan(levels)
            incomplete_rows = np.flatnonzero(is_missing.any(axis=1))
            incomplete = IncompleteRows(incomplete_rows, ~is_missing[incomplete_rows])
            levels[is_missing] = 0

            squared_errors, degrees_of_freedom = full_model.compute_errors(levels, incomplete)
            self.squared_errors[chunk] = squared_errors
            self.degrees_of_freedom[chunk] = degrees_of_freedom
            for index, model in enumerate(group_models):
                changes, unit_variances = model.estimate_first_effect(levels, incomplete)
                self.changes[index, chunk] = changes
                self.unit_variances[index, chunk] = unit_variances

    def _compute_levels(
        self, table: WeightedTable, chunk: slice, samples: Indices, thinning: Thinning | None
    ) -> Floats:
        """Return the centred logarithms of a chunk of genes, and record their means, slopes and noise."""
        scorer = table.scorer
        library_sizes = table.levels.sizes[samples]
        cells = scorer.normalised(table.levels.raw(chunk)[:, samples], library_sizes)
        self.means[chunk] = np.nanmean(cells, axis=1)
        if thinning is None:
            levels = scorer.logs_of(cells)
        else:
            levels = thinning.compute_logs(cells * (library_sizes / scorer.library))
            library_fractions = self.means[chunk] / scorer.library
            self.slopes[chunk], self.counting_noise[chunk] = thinning.compute_slopes_and_noise(
                library_fractions
            )
        levels = levels - scorer.means[chunk, None]
        # In counted values an offset would move the zeros, and libraries are scaled already.
        if not scorer.is_counted:
            levels -= table.levels.offsets[samples]
        return levels


def _build_models(
    table: WeightedTable, samples: Indices, factor_labels: Sequence[Indices], groups: Sequence[Group]
) -> tuple[LinearModel, list[LinearModel]]:
    """Return the model with all factors, and for each group a model whose first column is its indicator."""
    sample_count = len(samples)
    traits = table.known[samples]
    factor_columns = [encode_groups(labels[samples]) for labels in factor_labels]
    full_model = LinearModel(build_basis(sample_count, [traits, *factor_columns]))

    group_models = []
    for factor, label in groups:
        inside = factor_labels[factor][samples] == label
        other_factors = factor_columns[:factor] + factor_columns[factor + 1 :]
        covariates = build_basis(sample_count, [traits, *other_factors])
        with_group = build_basis(sample_count, [covariates, inside[:, None]])
        if with_group.shape == covariates.shape:
            # The other factors span this group already, so allowing for them would leave nothing to test.
            covariates = build_basis(sample_count, [traits])
        group_models.append(LinearModel(np.column_stack([inside, covariates])))
    return full_model, group_models


def _moderate_variances(
    variances: Floats, degrees_of_freedom: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """Shrink each variance towards those of genes with a similar mean. Also return the degrees of freedom."""
    half_freedom = degrees_of_freedom / 2
    min_variance = MIN_RELATIVE_VARIANCE * np.median(variances) + TINY
    # The last two terms remove the bias of the logarithm of a sample variance.
    logs = np.log(np.maximum(variances, min_variance)) - special.digamma(half_freedom) + np.log(half_freedom)

    bins = np.array_split(np.argsort(means, kind="stable"), max(1, len(means) // GENES_PER_BIN))
    bin_means = [means[genes].mean() for genes in bins]
    bin_logs = [logs[genes].mean() for genes in bins]
    trend = np.interp(means, bin_means, bin_logs)

    # What the logarithms scatter beyond their sampling error is the prior's own scatter.
    prior_scatter = np.mean((logs - trend) ** 2 - special.polygamma(1, half_freedom))
    half_prior_freedom = _invert_trigamma(prior_scatter, half_freedom.sum())
    prior_variances = np.exp(trend + special.digamma(half_prior_freedom) - np.log(half_prior_freedom))

    half_total_freedom = half_prior_freedom + half_freedom
    moderated = (half_prior_freedom * prior_variances + half_freedom * variances) / half_total_freedom
    return moderated, 2 * half_total_freedom


def _invert_trigamma(value: float, upper_limit: float) -> float:
    """Return the number at which the trigamma function has this ``value``, but at most ``upper_limit``."""
    if value > special.polygamma(1, upper_limit):
        return optimize.brentq(lambda x: special.polygamma(1, x) - value, MIN_HALF_PRIOR_FREEDOM, upper_limit)
    return upper_limit


def run_gene_tests(
    table: WeightedTable, factor_labels: Sequence[Indices], groups: Sequence[Group]
) -> GeneTests:
    """Test every scored gene in each of the ``groups``. A sample with a negative label is left out."""
    fits = _GeneFits(table, factor_labels, groups)
    gene_count = len(table.scorer.genes)
    shape = (len(groups), gene_count)
    tests = GeneTests(
        changes=np.full(shape, np.nan),
        effects=np.full(shape, np.nan),
        t=np.full(shape, np.nan),
        p=np.full(shape, np.nan),
        q=np.full(shape, np.nan),
        means=fits.means,
    )
    has_variance = fits.degrees_of_freedom > 0
    if not has_variance.any():
        return tests

    variances = np.full(gene_count, np.nan)
    degrees_of_freedom = np.zeros(gene_count)
    residual_freedom = fits.degrees_of_freedom[has_variance]
    variances[has_variance], degrees_of_freedom[has_variance] = _moderate_variances(
        fits.squared_errors[has_variance] / residual_freedom,
        residual_freedom,
        table.scorer.means[has_variance],
    )

    is_centred = table.recipe.centre_samples and gene_count >= MIN_GENES_FOR_CENTRING
    for index in range(len(groups)):
        is_tested = has_variance & (fits.unit_variances[index] > 0)
        if not is_tested.any():
            continue
        changes = fits.changes[index]
        if is_centred:
            # Most genes do not change. Where some take more of a library, all others seem to fall.
            median_change = np.median((changes / fits.slopes)[is_tested])
            changes = changes - median_change * fits.slopes
        deviations = np.sqrt(variances + fits.excess_noise[index] * fits.counting_noise)

        tests.changes[index, is_tested] = changes[is_tested]
        tests.effects[index] = tests.changes[index] / deviations
        tests.t[index] = tests.effects[index] / np.sqrt(fits.unit_variances[index])
        p_values = 2 * stats.t.sf(np.abs(tests.t[index, is_tested]), degrees_of_freedom[is_tested])
        tests.p[index, is_tested] = p_values
        tests.q[index, is_tested] = stats.false_discovery_control(p_values)
    return tests
