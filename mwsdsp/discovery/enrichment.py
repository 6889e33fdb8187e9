"""Testing each module's genes for the user's gene sets, against the genes that were tested."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from mwsdsp.discovery.gene_sets import GeneSets, gene_key
from mwsdsp.discovery.gene_tests import GeneTests
from mwsdsp.reports.members import modules_of
from mwsdsp.result import Result

#: The fewest tested genes of a set that is tested, and the most sets that a result keeps for one module.
FEWEST_IN_SET, MOST_KEPT = 3, 100


def _enriched(
    sets: GeneSets, tested: Iterable[str], modules: Sequence[Mapping[str, Sequence[str]]], alpha: float
) -> tuple[dict[str, int], list[list[dict[str, Any]]]]:
    """Fisher's one-sided test of each set in each module's genes ``up`` and ``down``.

    Return the counts of what was tested, and for each module the sets with a ``q`` of at most ``alpha``.
    """
    universe = frozenset(map(gene_key, tested))
    usable = {name: own for name, members in sets.items() if len(own := members & universe) >= FEWEST_IN_SET}
    sides = [
        (number, way, {gene_key(gene): gene for gene in genes})
        for number, module in enumerate(modules)
        for way, genes in module.items()
        if genes
    ]
    counts = {"sets": len(sets), "tested_sets": len(usable), "genes": len(universe)}
    found: list[list[dict[str, Any]]] = [[] for _ in modules]
    if not (usable and sides):
        return counts, found
    hits = np.array([[len(members & genes.keys()) for members in usable.values()] for *_, genes in sides])
    sizes, drawn = np.array(list(map(len, usable.values()))), np.array([len(genes) for *_, genes in sides])
    p = np.minimum(stats.hypergeom.sf(hits - 1, len(universe), sizes, drawn[:, None]), 1)
    q, names = stats.false_discovery_control(p, axis=None).reshape(p.shape), list(usable)
    for side, place in sorted(np.argwhere((q <= alpha) & (hits > 0)).tolist(), key=lambda at: p[*at]):
        (number, way, genes), members = sides[side], usable[names[place]]
        found[number].append(
            {
                "set": names[place],
                "direction": way,
                "genes": [label for key, label in genes.items() if key in members],
                "size": len(members),
                "expected": round(len(members) * len(genes) / len(universe), 2),
                "p": float(p[side, place]),
                "q": float(q[side, place]),
            }
        )
    return counts, [each[:MOST_KEPT] for each in found]


def with_enrichment(result: Result, sets: GeneSets, genes: Sequence[str], tests: GeneTests) -> Result:
    """Add each module's enriched sets. ``genes`` are the labels of the columns of the ``tests``."""
    assert result.discovery
    tested = [genes[place] for place in np.flatnonzero(np.isfinite(tests.q).any(axis=0)).tolist()]
    lists = [
        {"up": [g.label for g in module.up], "down": [g.label for g in module.down]}
        if module.is_finding
        else {}
        for module in modules_of(result)
    ]
    counts, found = _enriched(sets, tested, lists, result.discovery["alpha"])
    modules = [
        {**each, "enriched": own} for each, own in zip(result.discovery["modules"], found, strict=True)
    ]
    return replace(result, discovery={**result.discovery, "modules": modules, "gene_sets": counts})
