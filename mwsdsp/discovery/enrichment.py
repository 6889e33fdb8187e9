"""The tests of each module's genes for the user's gene sets, against the genes that were tested."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mwsdsp.discovery.gene_sets import GeneSets, normalise_gene_name
from mwsdsp.discovery.gene_tests import GeneTests
from mwsdsp.reports.members import list_modules
from mwsdsp.result import Result

#: A set is tested only if at least this many of its genes were.
MIN_SET_SIZE = 3

#: A result keeps at most this many sets for one module.
MAX_SETS_PER_MODULE = 100


class _GeneList(NamedTuple):
    """A gene list holds the genes of one ``module`` that go in one ``direction``, ``up`` or ``down``.

    ``labels`` gives the table's own label for each normalised name.
    """

    module: int
    direction: str
    labels: dict[str, str]


def add_enrichment(result: Result, sets: GeneSets, gene_labels: Sequence[str], tests: GeneTests) -> Result:
    """Return the result with each module's enriched sets. ``gene_labels`` name the columns of ``tests``."""
    assert result.discovery
    tested_places = np.flatnonzero(np.isfinite(tests.q).any(axis=0)).tolist()
    background = frozenset(normalise_gene_name(gene_labels[place]) for place in tested_places)
    tested_sets = {}
    for name, members in sets.items():
        tested_members = members & background
        if len(tested_members) >= MIN_SET_SIZE:
            tested_sets[name] = tested_members

    modules = [{**module, "enriched": []} for module in result.discovery["modules"]]
    enriched = _find_enriched_sets(
        tested_sets, _list_genes(result), len(background), result.discovery["alpha"]
    )
    for module, record in enriched:
        kept = modules[module]["enriched"]
        if len(kept) < MAX_SETS_PER_MODULE:
            kept.append(record)
    counts = {"sets": len(sets), "tested_sets": len(tested_sets), "genes": len(background)}
    return replace(result, discovery={**result.discovery, "modules": modules, "gene_sets": counts})


def _list_genes(result: Result) -> list[_GeneList]:
    """Return the rising genes and the falling genes of each module that is a finding, if it has any."""
    gene_lists = []
    for index, module in enumerate(list_modules(result)):
        if not module.is_finding:
            continue
        for direction, genes in (("up", module.up), ("down", module.down)):
            labels = {normalise_gene_name(gene.label): gene.label for gene in genes}
            if labels:
                gene_lists.append(_GeneList(index, direction, labels))
    return gene_lists


def _find_enriched_sets(
    sets: GeneSets, gene_lists: Sequence[_GeneList], background_size: int, alpha: float
) -> Iterable[tuple[int, dict[str, Any]]]:
    """Run Fisher's one-sided test of each set in each list.

    Yield the module and the record of each test with a q of at most ``alpha``, by rising p.
    """
    if not sets or not gene_lists:
        return
    hits = np.array(
        [[len(members & gene_list.labels.keys()) for members in sets.values()] for gene_list in gene_lists]
    )
    set_sizes = np.array([len(members) for members in sets.values()])
    list_sizes = np.array([len(gene_list.labels) for gene_list in gene_lists])
    p_values = np.minimum(stats.hypergeom.sf(hits - 1, background_size, set_sizes, list_sizes[:, None]), 1)
    q_values = stats.false_discovery_control(p_values, axis=None).reshape(p_values.shape)

    names = list(sets)
    is_enriched = (q_values <= alpha) & (hits > 0)
    by_p_value = np.argsort(p_values[is_enriched], kind="stable")
    for list_index, set_index in np.argwhere(is_enriched)[by_p_value].tolist():
        gene_list = gene_lists[list_index]
        members = sets[names[set_index]]
        record = {
            "set": names[set_index],
            "direction": gene_list.direction,
            "genes": [label for name, label in gene_list.labels.items() if name in members],
            "size": len(members),
            "expected": round(len(members) * len(gene_list.labels) / background_size, 2),
            "p": float(p_values[list_index, set_index]),
            "q": float(q_values[list_index, set_index]),
        }
        yield gene_list.module, record
