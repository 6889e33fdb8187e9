"""Testing each module's genes for the user's gene sets, against the genes that were tested."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from mwsdsp.discovery.gene_tests import GeneTests
from mwsdsp.errors import InputError
from mwsdsp.reading import ReadOptions
from mwsdsp.reading.streams import open_bytes, parsing_file
from mwsdsp.reading.text.decoding import decoded_lines
from mwsdsp.reports.members import modules_of
from mwsdsp.result import Result
from mwsdsp.support.phrases import listed, quoted

#: The fewest tested genes of a set that is tested, and the most sets that a result keeps for one module.
FEWEST_IN_SET, MOST_KEPT = 3, 100

GeneSets = dict[str, frozenset[str]]


def _key(name: object) -> str:
    return str(name).strip().casefold()


def _gmt_lines(path: Path) -> dict[str, list[str]]:
    sets: dict[str, list[str]] = {}
    with open_bytes(path) as stream:
        for number, line in decoded_lines(stream, ReadOptions(), []):
            if not line.strip():
                continue
            name, *cells = line.rstrip("\n").split("\t")
            if not cells:
                raise InputError(
                    f"line {number} has no tab; GMT has a name, a description and genes on each line"
                )
            if sets.setdefault(name, cells[1:]) != cells[1:]:
                raise InputError(f"line {number} gives other genes for the set {quoted(name)}")
    return sets


def read_gene_sets(source: Any, genes: Sequence[str]) -> GeneSets:
    """The sets of a GMT file or of a mapping. Letter case is ignored. Some must be among the ``genes``."""
    if isinstance(source, str | os.PathLike):
        with parsing_file(source, "GMT file"):
            source = _gmt_lines(Path(os.path.expanduser(source)))
    if not isinstance(source, Mapping) or not all(
        isinstance(each, Iterable) and not isinstance(each, str) for each in source.values()
    ):
        raise InputError("gene_sets must be a GMT file, or a mapping from names to lists of genes")
    sets = {str(name): frozenset(map(_key, members)) - {""} for name, members in source.items()}
    known = set(map(_key, genes))
    if all(known.isdisjoint(members) for members in sets.values()):
        theirs = [gene for members in list(source.values())[:3] for gene in members][:3]
        raise InputError(
            f"no gene of the gene sets is in the table: it has {listed(genes[:3])}, "
            f"and the sets have {listed(theirs) or 'none'}"
        )
    return sets


def _enriched(
    sets: GeneSets, tested: Iterable[str], modules: Sequence[Mapping[str, Sequence[str]]], alpha: float
) -> tuple[dict[str, int], list[list[dict[str, Any]]]]:
    """Fisher's one-sided test of each set in each module's genes ``up`` and ``down``.

    Return the counts of what was tested, and for each module the sets with a ``q`` of at most ``alpha``.
    """
    universe = frozenset(map(_key, tested))
    usable = {name: own for name, members in sets.items() if len(own := members & universe) >= FEWEST_IN_SET}
    sides = [
        (number, way, {_key(gene): gene for gene in genes})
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
        {}
        if module.mirror_of
        else {"up": [g.label for g in module.up], "down": [g.label for g in module.down]}
        for module in modules_of(result)
    ]
    counts, found = _enriched(sets, tested, lists, result.discovery["alpha"])
    modules = [
        {**each, "enriched": own} for each, own in zip(result.discovery["modules"], found, strict=True)
    ]
    return replace(result, discovery={**result.discovery, "modules": modules, "gene_sets": counts})
