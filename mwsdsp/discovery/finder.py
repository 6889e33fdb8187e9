"""The search for one significant factor in the residuals that some known factors leave of a table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.config import Config
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import Factor, compute_separations, extend_basis, is_same_split, project_out
from mwsdsp.discovery.markers import MarkedGroup, MarkerFitter
from mwsdsp.discovery.progress import ProgressReporter
from mwsdsp.discovery.proposals import Proposer
from mwsdsp.discovery.scoring.designs import build_basis, encode_groups
from mwsdsp.discovery.scoring.weights import WeightedTable
from mwsdsp.discovery.significance import RankTest
from mwsdsp.discovery.subtypes import Partitions, extend_labels, list_splits, merge_nearest_groups
from mwsdsp.support.deadline import Deadline

#: One search for markers may take this fraction of the time that is left.
SEARCH_TIME_FRACTION = 0.4


def _score_searched_genes(table: WeightedTable) -> Floats:
    """Return the scores of the searched genes. A 0 that means missing counts as half of its gene's lowest."""
    places = table.scorer.searched_places
    scores = table.levels.scores(places)
    if table.recipe.zeros == "missing":
        # Halving a value lowers its logarithm by 1.
        below_lowest = np.fmin.reduce(scores, axis=1) - 1 / table.scorer.spreads[places]
        scores = np.where(table.levels.raw(places) == 0, below_lowest[:, None], scores)
    return scores


class FactorFinder:
    """A finder searches the genes that vary most for factors. Of very many samples it searches only some.

    Parameters
    ----------
    table
        The table and its scores.
    config
        The settings. Its rules have genes as rows.
    deadline
        When the searches for markers must end.
    alpha
        The largest corrected p-value of a factor.
    costs
        The ``row_cost`` of a gene and the ``column_cost`` of a sample, as far as the user gave them.
    progress
        Where each step is reported.

    Attributes
    ----------
    scores
        The scores of the searched genes in the searched samples, with 0 for a missing one.
    trait_basis
        A basis for the traits that are taken out, in the searched samples.
    is_empty
        For each sample of the table, whether it has no value.
    rank_test
        The test that gives a group its p-value.
    min_group_size
        The minimum number of searched samples in a subtype.
    proposer
        The source of sets of samples that may have markers.
    is_cut_short
        Whether the deadline ended or prevented a search.
    """

    def __init__(
        self,
        table: WeightedTable,
        config: Config,
        deadline: Deadline,
        alpha: float,
        costs: Mapping[str, float],
        progress: ProgressReporter,
    ) -> None:
        self.table = table
        self.config = config
        self.progress = progress
        self.is_cut_short = False
        self._deadline = deadline
        self._log10_alpha = math.log10(alpha)
        self._partitions_cache: dict[tuple[object, ...], Partitions] = {}

        self._all_scores = _score_searched_genes(table)
        self.is_empty: Mask = np.isnan(np.fmax.reduce(self._all_scores, axis=0))
        np.nan_to_num(self._all_scores, copy=False)

        shuffled = np.random.default_rng(config.seed).permutation(np.flatnonzero(~self.is_empty))
        self._searched_samples: Indices = np.sort(shuffled[: CRITERIA.max_searched_samples])
        self.scores = self._all_scores.take(self._searched_samples, axis=1)
        self.trait_basis = build_basis(len(self._searched_samples), [table.known[self._searched_samples]])
        self.rank_test = RankTest(table, self._searched_samples, config.seed)

        sample_count = len(shuffled)
        self.min_group_size = self._choose_min_size(CRITERIA.min_group_size, sample_count)
        self._min_marked_samples = self._choose_min_size(CRITERIA.min_marked_samples, sample_count)
        search_rules = {
            "row_cost": CRITERIA.gene_cost * min(1, sample_count / CRITERIA.full_cost_samples),
            "column_cost": CRITERIA.sample_cost,
            "min_columns": self._min_marked_samples,
            **costs,
        }
        self.proposer = Proposer(config.updated(search_rules), table.recipe, progress.callback)

    def _choose_min_size(self, default: int, sample_count: int) -> int:
        """Return a minimum size that allows two groups, or the user's scaled to the searched samples."""
        half = max(1, sample_count // 2)
        users_minimum = self.config.min_columns * len(self._searched_samples) // sample_count
        return max(users_minimum, min(default, half))

    def compute_residuals(self, known: Sequence[Factor]) -> Floats:
        """Return the scores less the effects of the adjusted traits and the ``known`` factors."""
        return project_out(self.scores, extend_basis(self.trait_basis, known))

    def partition(self, known: Sequence[Factor], max_groups: int) -> Partitions:
        """Cluster the residuals into up to ``max_groups`` groups, or the usual maximum if that is more."""
        max_groups = max(max_groups, CRITERIA.max_groups)
        known_labels = tuple(factor.labels.tobytes() for factor in known)
        key = (max_groups, known_labels)
        if key not in self._partitions_cache:
            self.progress.report("grouping")
            residuals = self.compute_residuals(known)
            self._partitions_cache[key] = Partitions(residuals, self.min_group_size, max_groups)
        return self._partitions_cache[key]

    def count_separated_groups(self, known: Sequence[Factor], max_groups: int) -> int:
        """Return the largest number of groups, up to ``max_groups``, that are all clearly separated, or 0."""
        return self.partition(known, max_groups).count_separated_groups(max_groups)

    def find_subtypes(self, known: Sequence[Factor], k: int | None) -> list[Factor]:
        """Return a list with one factor of subtypes if that is significant, and otherwise an empty list.

        The factor has ``k`` groups, or fewer if so many would cut mere noise. With None the data choose.
        """
        if k == 1:
            return [replace(factor, module_count=1) for factor in self.find_subtypes(known, None)]
        partitions = self.partition(known, k or 0)
        rivals: tuple[int, ...] = ()
        if k is None:
            sound_counts = [
                count for count in partitions.labels if self._all_groups_differ(partitions, count)
            ]
            group_count, rivals = partitions.choose_count(sound_counts)
        else:
            group_count = self._find_largest_sound_count(partitions, k)
        if not group_count:
            return []

        factor = self._test_subtypes(partitions.labels[group_count], partitions.separations[group_count])
        if min(factor.log10_ps) <= self._log10_alpha:
            return [replace(factor, rivals=rivals)]
        return []

    def _find_largest_sound_count(self, partitions: Partitions, max_groups: int) -> int:
        """Return the largest number of groups, up to ``max_groups``, that all differ, or 0."""
        for count in sorted(partitions.labels, reverse=True):
            if count <= max_groups and self._all_groups_differ(partitions, count):
                return count
        return 0

    def _test_subtypes(self, labels: Indices, separations: Floats) -> Factor:
        """Return the factor of these groups, with the p-value of each."""
        tests = [self.rank_test]
        is_clearly_separated = separations.min() > CRITERIA.clear_separation
        if not is_clearly_separated:
            tests.append(self._depth_adjusted_test)
        group_count = len(separations)
        log10_ps = []
        for label in range(group_count):
            log10_ps.append(max(test.compute_log10_p(labels == label) for test in tests))
        return Factor("subtypes", labels, separations, tuple(log10_ps), group_count)

    @cached_property
    def _depth_adjusted_test(self) -> RankTest:
        """The rank test without the trend in library size.

        Deep and shallow libraries differ a little in many genes. That is a gradient, and no finding.
        """
        library_sizes = self.table.levels.sizes[self._searched_samples]
        if np.ptp(library_sizes) == 0:
            return self.rank_test
        return self.rank_test.adjust_for(np.log1p(library_sizes), self.config.seed)

    def _all_groups_differ(self, partitions: Partitions, group_count: int) -> bool:
        """Return whether even the two nearest of so many groups differ."""
        labels = partitions.labels[group_count]
        separations = partitions.separations[group_count]
        first, second = divmod(int(separations.argmin()), group_count)
        return self._groups_differ(labels == first, labels == second, separations.min())

    def _groups_differ(self, first: Mask, second: Mask, separation: float) -> bool:
        """Return whether two groups are clearly separated, or differ by more than chance."""
        if separation > CRITERIA.clear_separation:
            return True
        if separation > CRITERIA.min_separation:
            return self.rank_test.compute_log10_p(first, among=first | second) <= self._log10_alpha
        return False

    def resize(self, factor: Factor, group_count: int) -> Factor:
        """Merge the nearest groups of a factor, or split those with parts, until it has ``group_count``."""
        residuals = self.compute_residuals([])
        labels = factor.labels
        while labels.max() + 1 > group_count:
            labels = merge_nearest_groups(residuals, labels)
        while labels.max() + 1 < group_count:
            finer_labels = self._split_one_group(residuals, labels)
            if finer_labels is None:
                break
            labels = finer_labels
        if labels is factor.labels:
            return factor
        return self._test_subtypes(labels, compute_separations(residuals, labels))

    def _split_one_group(self, residuals: Floats, labels: Indices) -> Indices | None:
        """Return the labels after the best split of a group into two parts that differ, or None."""
        for split in list_splits(residuals, labels, self.min_group_size):
            if self._groups_differ(split.first_part, split.second_part, split.separation):
                return split.labels
        return None

    def propose_sample_sets(self, known: Sequence[Factor]) -> list[Mask]:
        """Return sets of samples that may have markers in the residuals of the ``known`` factors."""
        if known and self._deadline.expired():
            self.is_cut_short = True
            return []
        residuals = self.compute_residuals(known)
        deadline = self._deadline.share(SEARCH_TIME_FRACTION)
        proposals = self.proposer.propose(residuals, deadline)
        if deadline.expired():
            self.is_cut_short = True
        return [proposal.samples for proposal in proposals]

    def find_markers(self, known: Sequence[Factor], proposals: Iterable[Mask]) -> list[Factor]:
        """Return the significant sharp markers that the proposed samples lead to, the clearest first."""
        self.progress.report("marking")
        fitter = MarkerFitter(self.scores, extend_basis(self.trait_basis, known), self._min_marked_samples)
        groups = []
        for samples in proposals:
            group = fitter.find_sharp_group(samples)
            if group is not None:
                groups.append(group)
        groups.sort(key=lambda group: -group.separation)
        return self._keep_significant(groups)

    def find_heaviest_modules(self, k: int) -> list[Factor]:
        """Return a factor for each of the solver's ``k`` modules that is significant, sharp or not."""
        fitter = MarkerFitter(self.scores, self.trait_basis, self._min_marked_samples)
        residuals = self.compute_residuals([])
        deadline = self._deadline.share(SEARCH_TIME_FRACTION)
        proposals = self.proposer.find_heaviest(residuals, k, deadline)
        if deadline.expired():
            self.is_cut_short = True

        groups = []
        for proposal in proposals:
            group = fitter.find_sharp_group(proposal.samples)
            if group is None:
                group = fitter.describe_group(proposal.samples, proposal.genes)
            if group is not None:
                groups.append(group)
        return [replace(factor, module_count=1) for factor in self._keep_significant(groups)]

    def _keep_significant(self, groups: Iterable[MarkedGroup]) -> list[Factor]:
        """Return a factor for each group that is significant and does not repeat an earlier one."""
        factors: list[Factor] = []
        for group in groups:
            if any(is_same_split(group.samples, factor.labels == 0) for factor in factors):
                continue
            log10_p = self.rank_test.compute_log10_p(group.samples, group.genes)
            if log10_p <= self._log10_alpha:
                factors.append(_build_marker_factor(group, log10_p))
        return factors

    def label_all_samples(self, factors: Sequence[Factor]) -> list[Indices]:
        """Return for each factor the group of every sample of the table, or -1 for an empty sample."""
        nonempty = np.flatnonzero(~self.is_empty)
        all_labels: list[Indices] = []
        for factor in factors:
            labels = np.full(len(self.is_empty), -1)
            if len(nonempty) == len(self._searched_samples):
                labels[nonempty] = factor.labels
            else:
                labels[nonempty] = self._assign_to_nearest_groups(factor, all_labels)[nonempty]
            all_labels.append(labels)
        return all_labels

    def _assign_to_nearest_groups(self, factor: Factor, earlier_labels: Sequence[Indices]) -> Indices:
        """Return the factor's group for every sample, judged on the residuals of the earlier factors."""
        is_marked = factor.kind == "markers"
        scores = self._all_scores
        if is_marked:
            scores = scores[factor.genes]
        earlier_columns = [encode_groups(labels) for labels in earlier_labels]
        basis = build_basis(len(self.is_empty), [self.table.known, *earlier_columns])
        residuals = project_out(scores, basis)
        return extend_labels(residuals, self._searched_samples, factor.labels, normalise=not is_marked)


def _build_marker_factor(group: MarkedGroup, log10_p: float) -> Factor:
    """Return the factor that has the marked samples as group 0, and all others as group 1."""
    labels = (~group.samples).astype(np.intp)
    separations = np.array([[np.inf, group.separation], [group.separation, np.inf]])
    # If genes rise on both sides, each side is a module. Otherwise the second is just the rest.
    module_count = len(set(group.signs))
    return Factor("markers", labels, separations, (log10_p, log10_p), module_count, group.genes)
