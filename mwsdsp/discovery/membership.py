"""Once the samples are fixed: the genes of each group, within the user's rules."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.gene_tests import GeneTests
from mwsdsp.rules import Rules
from mwsdsp.weighing.weights import Weighed


@dataclass(frozen=True, eq=False)
class Listed:
    """A group that has become a module. ``test`` is its row in the tests, and genes are rows here."""

    test: int
    places: Indices
    signs: Floats
    samples: Indices
    weight: float


def _limited(
    weighed: Weighed, test: int, places: Indices, signs: Floats, samples: Indices, rules: Rules
) -> Listed:
    """Leave out the samples that the rules have no room for or that do not pay, and then such genes."""
    if len(places) and (rules.max_columns or rules.column_cost):
        gains = np.nan_to_num(
            weighed.cell_weights(places[: rules.max_rows], signs[: rules.max_rows], samples), neginf=0
        ).sum(axis=0)
        best = np.argsort(-gains, kind="stable")[: rules.max_columns]
        samples = np.sort(samples[best[gains[best] > (rules.column_cost or -np.inf)]])
    gains = weighed.cell_weights(places, signs, samples).sum(axis=1)
    kept = np.flatnonzero(gains > rules.row_cost)[: rules.max_rows]
    kept = kept[np.argsort(places[kept])]
    return Listed(test, places[kept], signs[kept], samples, float(gains[kept].sum()))


def listed_modules(
    weighed: Weighed, groups: Sequence[tuple[int, Indices]], tests: GeneTests, rules: Rules, alpha: float
) -> list[Listed]:
    """The modules of the ``groups``, each a factor's number and its samples. A group with no gene gets none.

    No cell may be in two modules, so a gene goes to the factor in which it is clearest.
    """
    if not groups:
        return []
    signs, everything = np.sign(tests.changes), np.arange(len(weighed.scorer.genes))
    passes = (
        (tests.q <= alpha)
        & (np.abs(tests.effects) >= CRITERIA.least_effect)
        & weighed.allows(everything, signs)
    )
    # Of two equal claims, that of the group in which the gene rises wins.
    claims = np.where(passes, np.abs(tests.t) * (1 + 1e-6 * signs), 0)
    owners = np.arange(len(groups)) if rules.rows.exclusive else np.array([factor for factor, _ in groups])
    passes &= owners[:, None] == owners[claims.argmax(axis=0)]
    modules: list[Listed] = []
    for test, (_, samples) in enumerate(groups):
        places = np.flatnonzero(passes[test])
        places = places[np.argsort(-claims[test, places], kind="stable")]
        if rules.columns.exclusive:
            samples = np.setdiff1d(samples, [sample for each in modules for sample in each.samples.tolist()])
        module = _limited(weighed, test, places, signs[test, places], samples, rules)
        if rules.admits(Block(module.places, module.samples)):
            modules.append(module)
    return modules
