"""How well each module is found again in a part of the table, by a search that has not seen it."""

from dataclasses import replace

import numpy as np

from mwsdsp.blocks import memberships
from mwsdsp.discovery.exploring import Explorer, Trial
from mwsdsp.support.deadline import Deadline

#: The share of the genes and of the samples that each resample keeps, and the rounds of its search.
KEPT, ROUNDS = 0.8, 2


def stabilities(
    explorer: Explorer, trial: Trial, k: int, resamples: int, deadline: Deadline
) -> tuple[list[float | None], int]:
    """For each module, the mean Jaccard index of its kept samples with the closest module of a resample.

    Also return how many resamples there was time for.
    """
    weighed, rules = trial.weighed, trial.model.rules
    count = weighed.values.shape[1]
    members = memberships(trial.blocks, (len(weighed.lines[0]), count))[1]

    def resample(number: int) -> np.ndarray | None:
        if deadline.expired():
            return None
        rng = np.random.default_rng([explorer.config.seed, 1, number])
        samples = explorer.some_samples(count, KEPT, rng)
        genes = rng.permutation(len(weighed.scores)) < KEPT * len(weighed.scores)
        weights = weighed.searched(samples)[genes[weighed.lines[0]]]
        # A module of the least size must stay possible, and a gene's cost within its reach.
        shrunk = replace(
            rules, min_columns=max(1, int(KEPT * rules.min_columns)), row_cost=KEPT * rules.row_cost
        )
        found = explorer.search(weights, k, shrunk, int(rng.integers(2**31)), ROUNDS, deadline)
        if deadline.expired():
            return None
        ours, theirs = members[:, None, samples], memberships(found, weights.shape)[1]
        jaccard = (ours & theirs).sum(axis=2) / np.maximum((ours | theirs).sum(axis=2), 1)
        return np.where(ours.any(axis=(1, 2)), jaccard.max(axis=1, initial=0), np.nan)

    done = [
        each for each in explorer.each(resample, range(resamples * bool(trial.blocks))) if each is not None
    ]
    columns = np.array(done).reshape(len(done), len(trial.blocks)).T
    return [round(float(np.nanmean(each)), 3) if np.isfinite(each).any() else None for each in columns], len(
        done
    )
