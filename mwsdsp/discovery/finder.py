"""Looking for one significant factor in what some known factors leave of a table."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.config import Config
from mwsdsp.discovery.announcing import Announcer
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import Factor, left_by, resembles, separations, spanned
from mwsdsp.discovery.markers import Marked, Sharpener
from mwsdsp.discovery.proposals import Proposal, Proposer
from mwsdsp.discovery.significance import RankTest
from mwsdsp.discovery.subtypes import Partitions, carried_over, merged, splits
from mwsdsp.support.deadline import Deadline
from mwsdsp.weighing.designs import basis, indicators
from mwsdsp.weighing.weights import Weighed


def _searched_scores(weighed: Weighed) -> Floats:
    """A zero that stands for a missing value counts as half of its gene's lowest."""
    places = weighed.scorer.searched_places
    scores = weighed.levels.scores(places)
    if weighed.recipe.zeros == "missing":
        lowest = np.fmin.reduce(scores, axis=1) - 1 / weighed.scorer.spreads[places]
        scores = np.where(weighed.levels.raw(places) == 0, lowest[:, None], scores)
    return scores


class Finder:
    """Searches the genes that vary most. The rules of its ``config`` have genes as rows.

    ``costs`` are those of a gene and of a sample that the user gave.

    Attributes
    ----------
    scores
        Those of the searched genes in the samples that are seen, with 0 for a missing one.
    known
        A basis for the traits that are taken out, in those samples.
    is_empty
        For each sample of the table, whether it has no value. Of very many others, only some are seen.
    is_cut_short
        Whether the deadline ended or prevented a search.
    """

    def __init__(
        self,
        weighed: Weighed,
        config: Config,
        deadline: Deadline,
        alpha: float,
        costs: Mapping[str, float],
        progress: Announcer,
    ) -> None:
        self.weighed, self.config, self._deadline, self.progress = weighed, config, deadline, progress
        self._all_scores = _searched_scores(weighed)
        self.is_empty: Mask = np.isnan(np.fmax.reduce(self._all_scores, axis=0))
        np.nan_to_num(self._all_scores, copy=False)
        order = np.random.default_rng(config.seed).permutation(np.flatnonzero(~self.is_empty))
        self._seen: Indices = np.sort(order[: CRITERIA.most_seen])
        self.scores, self.known = (
            self._all_scores.take(self._seen, axis=1),
            basis(len(self._seen), [weighed.known[self._seen]]),
        )
        self.test, self._log10_alpha = RankTest(weighed, self._seen, config.seed), math.log10(alpha)
        half, least = max(1, len(order) // 2), config.min_columns * len(self._seen) // len(order)
        self.least_group = max(least, min(CRITERIA.least_group, half))
        self._least_marked = max(least, min(CRITERIA.least_marked, half))
        gene_cost = CRITERIA.gene_cost * min(1, len(order) / CRITERIA.full_cost_samples)
        rules = {
            "row_cost": gene_cost,
            "column_cost": CRITERIA.sample_cost,
            "min_columns": self._least_marked,
        }
        self.proposer = Proposer(config.updated({**rules, **costs}), weighed.recipe, progress.listener)
        self.is_cut_short = False
        self._partitions: dict[tuple[object, ...], Partitions] = {}

    def left_by(self, known: Sequence[Factor]) -> Floats:
        """The scores less the effects of the ``known`` factors."""
        return left_by(self.scores, spanned(self.known, known))

    def partitions(self, known: Sequence[Factor], most: int) -> Partitions:
        """The ways to put what is left in up to ``most`` groups, or the usual number if that is more."""
        most = max(most, CRITERIA.most_groups)
        if (key := (most, *(each.labels.tobytes() for each in known))) not in self._partitions:
            self.progress.at("grouping")
            self._partitions[key] = Partitions(self.left_by(known), self.least_group, most)
        return self._partitions[key]

    def most_apart(self, known: Sequence[Factor], most: int) -> int:
        """The largest number of groups, up to ``most``, that all lie apart in what is left; else 0."""
        return self.partitions(known, most).most_apart(most)

    def groups(self, known: Sequence[Factor], k: int | None) -> list[Factor]:
        """A factor of subtypes, if one is significant. It has ``k`` groups, unless those cut mere noise."""
        if k == 1:
            return [replace(each, listed=1) for each in self.groups(known, None)]
        partitions = self.partitions(known, k or 0)
        counts = [count for count in partitions.labels if k is None or count <= k]
        is_sound = partial(self._all_differ, partitions)
        if k is None:
            count, rivals = partitions.best(list(filter(is_sound, counts)))
        else:
            count, rivals = next(filter(is_sound, sorted(counts, reverse=True)), 0), ()
        if not count:
            return []
        factor = replace(self._tested(partitions.labels[count], partitions.separations[count]), rivals=rivals)
        return [factor] if min(factor.log10_ps) <= self._log10_alpha else []

    def _tested(self, labels: Indices, gaps: Floats) -> Factor:
        tests = [self.test] if gaps.min() > CRITERIA.apart else [self.test, self._test_beside_depth]
        log10_ps = tuple(max(test.log10_p(labels == group) for test in tests) for group in range(len(gaps)))
        return Factor("subtypes", labels, gaps, log10_ps, len(gaps))

    def resized(self, factor: Factor, count: int) -> Factor:
        """Merge the nearest groups of a factor, or split those that have parts, until it has ``count``."""
        left, labels = self.left_by([]), factor.labels
        while labels.max() + 1 > count:
            labels = merged(left, labels)
        while labels.max() + 1 < count:
            finer = (each for each in splits(left, labels, self.least_group) if self._differ(*each[1:]))
            if not (split := next(finer, None)):
                break
            labels = split[0]
        return factor if labels is factor.labels else self._tested(labels, separations(left, labels))

    def _all_differ(self, partitions: Partitions, count: int) -> bool:
        """Whether even the two nearest groups differ."""
        labels, gaps = partitions.labels[count], partitions.separations[count]
        pair = divmod(int(gaps.argmin()), count)
        return self._differ(labels == pair[0], labels == pair[1], gaps.min())

    def _differ(self, ours: Mask, theirs: Mask, gap: float) -> bool:
        """Whether two groups lie apart, or differ by more than chance."""
        if not CRITERIA.touching < gap <= CRITERIA.apart:
            return bool(gap > CRITERIA.apart)
        return self.test.log10_p(ours, among=ours | theirs) <= self._log10_alpha

    @cached_property
    def _test_beside_depth(self) -> RankTest:
        """Deep and shallow libraries differ a little in many genes. That is a gradient, and no finding."""
        sizes = self.weighed.levels.sizes[self._seen]
        return self.test.apart_from(np.log1p(sizes), self.config.seed) if np.ptp(sizes) else self.test

    def proposals(self, known: Sequence[Factor]) -> list[Mask]:
        """Sets of samples that may have markers in what is left."""
        if known and self._deadline.expired():
            self.is_cut_short = True
            return []
        return [each.samples for each in self._searched(known, self.proposer.all_in)]

    def switches(self, known: Sequence[Factor], proposed: Iterable[Mask]) -> list[Factor]:
        """The significant sharp markers that the ``proposed`` samples lead to, the clearest first."""
        self.progress.at("marking")
        sharpener = Sharpener(self.scores, spanned(self.known, known), self._least_marked)
        found = [marked for samples in proposed if (marked := sharpener.sharpened(samples))]
        return self._significant(sorted(found, key=lambda marked: -marked.separation))

    def heaviest(self, k: int) -> list[Factor]:
        """The solver's ``k`` modules, sharp or not, as far as they are significant."""
        sharpener = Sharpener(self.scores, self.known, self._least_marked)
        solved = self._searched([], lambda left, deadline: self.proposer.heaviest(left, k, deadline))
        found = (sharpener.sharpened(each.samples) or sharpener.described(*each) for each in solved)
        return [replace(factor, listed=1) for factor in self._significant(filter(None, found))]

    def _searched(
        self, known: Sequence[Factor], search: Callable[[Floats, Deadline], list[Proposal]]
    ) -> list[Proposal]:
        found = search(self.left_by(known), deadline := self._deadline.share(0.4))
        self.is_cut_short = self.is_cut_short or deadline.expired()
        return found

    def all_labels(self, factors: Sequence[Factor]) -> list[Indices]:
        """For each factor the group of every sample of the table, or -1 for an empty one."""
        used = np.flatnonzero(~self.is_empty)
        found: list[Indices] = []
        for factor in factors:
            labels = np.full(len(self.is_empty), -1)
            if len(used) == len(self._seen):
                labels[used] = factor.labels
            else:
                scores = self._all_scores[factor.genes if factor.kind == "markers" else slice(None)]
                known = basis(len(labels), [self.weighed.known, *map(indicators, found)])
                labels[used] = carried_over(
                    left_by(scores, known), self._seen, factor.labels, factor.kind != "markers"
                )[used]
            found.append(labels)
        return found

    def _significant(self, found: Iterable[Marked]) -> list[Factor]:
        factors: list[Factor] = []
        for marked in found:
            if any(resembles(marked.samples, each.labels == 0) for each in factors):
                continue
            if (log10_p := self.test.log10_p(marked.samples, marked.genes)) <= self._log10_alpha:
                labels, gaps = (
                    (~marked.samples).astype(np.intp),
                    np.where(np.eye(2), np.inf, marked.separation),
                )
                # If genes rise on both sides, each side is a group. Else the second is just the rest.
                factors.append(
                    Factor("markers", labels, gaps, (log10_p, log10_p), len(set(marked.signs)), marked.genes)
                )
        return factors
