"""The choice of each group's genes within the user's rules, once the samples are fixed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices, Mask
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import Group
from mwsdsp.discovery.gene_tests import GeneTests
from mwsdsp.discovery.scoring.weights import WeightedTable
from mwsdsp.rules import Rules

#: Of two groups in which a gene is equally clear, this relative bonus gives it to the one where it rises.
RISING_BONUS = 1e-6


@dataclass(frozen=True, eq=False)
class Module:
    """A module is a group of samples together with its genes.

    Attributes
    ----------
    group
        The group that it comes from.
    places
        The places of its genes among those with scores.
    signs
        The direction of each gene, 1 or -1.
    samples
        Its samples. The rules may leave out some of the group's.
    weight
        The sum of its cells' weights.
    """

    group: Group
    places: Indices
    signs: Floats
    samples: Indices
    weight: float


def build_modules(
    table: WeightedTable,
    factor_labels: Sequence[Indices],
    groups: Sequence[Group],
    tests: GeneTests,
    rules: Rules,
    alpha: float,
) -> list[Module]:
    """Return a module for each of the ``groups`` that has genes and keeps the rules, with genes as rows."""
    if not groups:
        return []
    signs = np.sign(tests.changes)
    is_member, strengths = _assign_genes(table, groups, tests, rules, alpha)
    modules: list[Module] = []
    for index, group in enumerate(groups):
        places = np.flatnonzero(is_member[index])
        places = places[np.argsort(-strengths[index, places], kind="stable")]
        samples = np.flatnonzero(factor_labels[group.factor] == group.label)
        if rules.columns.exclusive:
            taken = [sample for module in modules for sample in module.samples.tolist()]
            samples = np.setdiff1d(samples, taken)
        module = _trim_to_rules(table, group, places, signs[index, places], samples, rules)
        if rules.admits(Block(module.places, module.samples)):
            modules.append(module)
    return modules


def _assign_genes(
    table: WeightedTable, groups: Sequence[Group], tests: GeneTests, rules: Rules, alpha: float
) -> tuple[Mask, Floats]:
    """Return for each group and gene whether the gene is a member, and how strong its evidence is.

    No cell may be in two modules, so a gene goes only to the factor in which it is clearest. If genes are
    exclusive, it goes to only one group.
    """
    signs = np.sign(tests.changes)
    all_places = np.arange(len(table.scorer.genes))
    passes = (
        (tests.q <= alpha)
        & (np.abs(tests.effects) >= CRITERIA.min_member_effect)
        & table.allows(all_places, signs)
    )
    strengths = np.where(passes, np.abs(tests.t) * (1 + RISING_BONUS * signs), 0)

    # Groups with the same owner may share a gene.
    owners = np.array([group.factor for group in groups])
    if rules.rows.exclusive:
        owners = np.arange(len(groups))
    owner_of_gene = owners[strengths.argmax(axis=0)]
    return passes & (owners[:, None] == owner_of_gene), strengths


def _trim_to_rules(
    table: WeightedTable, group: Group, places: Indices, signs: Floats, samples: Indices, rules: Rules
) -> Module:
    """Leave out the samples beyond the rules' limit or not worth their cost, and then such genes.

    The genes are given from the clearest to the least clear.
    """
    if len(places) and (rules.max_columns or rules.column_cost):
        samples = _select_samples(table, places[: rules.max_rows], signs[: rules.max_rows], samples, rules)
    gene_weights = table.cell_weights(places, signs, samples).sum(axis=1)
    kept = np.flatnonzero(gene_weights > rules.row_cost)[: rules.max_rows]
    kept = kept[np.argsort(places[kept])]
    return Module(group, places[kept], signs[kept], samples, float(gene_weights[kept].sum()))


def _select_samples(
    table: WeightedTable, places: Indices, signs: Floats, samples: Indices, rules: Rules
) -> Indices:
    """Return the heaviest samples that the rules allow. If samples have a cost, each must exceed it."""
    sample_weights = np.nan_to_num(table.cell_weights(places, signs, samples), neginf=0).sum(axis=0)
    heaviest = np.argsort(-sample_weights, kind="stable")[: rules.max_columns]
    if rules.column_cost:
        heaviest = heaviest[sample_weights[heaviest] > rules.column_cost]
    return np.sort(samples[heaviest])
