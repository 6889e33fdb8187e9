"""The findings of a discovery: the modules of its factors, and the checked result that holds them."""

import importlib.metadata
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Indices, row_slabs
from mwsdsp.config import Config
from mwsdsp.discovery.factors import Factor, Group
from mwsdsp.discovery.finder import FactorFinder
from mwsdsp.discovery.gene_tests import GeneTests, run_gene_tests
from mwsdsp.discovery.membership import Module, build_modules
from mwsdsp.discovery.scoring.weights import ModuleWeights, WeightedTable
from mwsdsp.errors import SolverError
from mwsdsp.instance import Instance
from mwsdsp.result import Result, Submatrix, TracePoint
from mwsdsp.support.feasibility import solution_faults
from mwsdsp.support.gaps import is_closed, relative_gap

#: A result records its figures with these numbers of decimals.
SCORE_DECIMALS = 4
LOG10_P_DECIMALS = 3
SEPARATION_DECIMALS = 2


@dataclass(frozen=True, eq=False)
class Findings:
    """The findings are the modules of a table, and the factors that they belong to.

    Attributes
    ----------
    factors
        The factors that have at least one module.
    factor_labels
        For each of those, the group of every sample of the table.
    modules
        The modules, factor by factor.
    tests
        The tests of all genes, with a row for each module.
    """

    factors: list[Factor]
    factor_labels: list[Indices]
    modules: list[Module]
    tests: GeneTests


def find_modules(finder: FactorFinder, factors: list[Factor], alpha: float) -> Findings:
    """Test the genes in the groups of the ``factors``, and make a module of each group that has some."""
    factor_labels = finder.label_all_samples(factors)
    while True:
        groups = _list_groups(factors)
        finder.progress.report("testing")
        tests = run_gene_tests(finder.table, factor_labels, groups)
        modules = build_modules(finder.table, factor_labels, groups, tests, finder.config.rules, alpha)
        with_modules = sorted({module.group.factor for module in modules})
        if len(with_modules) == len(factors):
            break
        # A factor with no module is not shown, so the tests must not allow for it either.
        factors = [factors[index] for index in with_modules]
        factor_labels = [factor_labels[index] for index in with_modules]
    module_tests = tests.select_groups([groups.index(module.group) for module in modules])
    return Findings(factors, factor_labels, modules, module_tests)


def _list_groups(factors: Sequence[Factor]) -> list[Group]:
    """Return the groups that may become modules."""
    groups = []
    for index, factor in enumerate(factors):
        for label in range(factor.module_count):
            groups.append(Group(index, label))
    return groups


def describe_factors(findings: Findings) -> list[dict[str, Any]]:
    """Return what a result records of each factor. Modules are numbered from 1 there."""
    records = []
    for index, factor in enumerate(findings.factors):
        module_numbers = [
            number for number, module in enumerate(findings.modules, 1) if module.group.factor == index
        ]
        records.append(
            {
                "kind": factor.kind,
                "groups": findings.factor_labels[index].tolist(),
                "modules": module_numbers,
                "rivals": list(factor.rivals),
            }
        )
    return records


def describe_modules(
    table: WeightedTable, findings: Findings, stabilities: Sequence[Sequence[float | None]]
) -> list[dict[str, Any]]:
    """Return what a result records of each module. ``stabilities`` are by factor and by group."""
    records = []
    earlier_groups: list[Group] = []
    for module in findings.modules:
        group = module.group
        factor = findings.factors[group.factor]
        mirror_of = None
        if factor.group_count == 2 and Group(group.factor, 0) in earlier_groups:
            # That group's module is the one just before, and this is its number from 1.
            mirror_of = len(earlier_groups)
        records.append(
            {
                "factor": group.factor + 1,
                "group": group.label,
                "mirror_of": mirror_of,
                "log10_p": round(factor.log10_ps[group.label], LOG10_P_DECIMALS),
                "stability": stabilities[group.factor][group.label],
                "separation": round(float(factor.separations[group.label].min()), SEPARATION_DECIMALS),
                "distinct": bool(factor.is_distinct[group.label]),
                **_compute_member_scores(table, module),
            }
        )
        earlier_groups.append(group)
    return records


def _compute_member_scores(table: WeightedTable, module: Module) -> dict[str, list[float]]:
    """Return each gene's mean score in the module, and each sample's with the falling genes negated."""
    gene_count = len(module.places)
    gene_means = np.zeros(gene_count)
    sample_means = np.zeros(len(module.samples))
    for chunk in row_slabs(gene_count, table.samples):
        scores = np.nan_to_num(table.levels.scores(module.places[chunk])[:, module.samples])
        gene_means[chunk] = scores.mean(axis=1)
        sample_means += module.signs[chunk] @ scores / gene_count

    gene_scores = gene_means.round(SCORE_DECIMALS).tolist()
    sample_scores = sample_means.round(SCORE_DECIMALS).tolist()
    if table.recipe.genes == "rows":
        return {"row_scores": gene_scores, "column_scores": sample_scores}
    return {"row_scores": sample_scores, "column_scores": gene_scores}


def build_checked_result(
    instance: Instance,
    table: WeightedTable,
    modules: Sequence[Module],
    k: int,
    config: Config,
    discovery: Mapping[str, Any],
    marker_search: Result | None,
) -> Result:
    """Check the modules from scratch, and return them as a result in the table's own orientation."""
    genes = table.scorer.genes
    blocks = []
    falling_genes = []
    submatrices = []
    for module in modules:
        block = table.oriented(Block(genes[module.places], module.samples))
        blocks.append(block)
        falling_genes.append(genes[module.places[module.signs < 0]].tolist())
        submatrices.append(_build_submatrix(instance, block, module.weight))

    rules = config.rules
    objective = float(sum(submatrix.weight - rules.cost(submatrix) for submatrix in submatrices))
    weights: Any = ModuleWeights(table, list(zip(blocks, falling_genes, strict=True)))
    faults = solution_faults(weights, k, submatrices, objective, rules)
    if faults:
        raise SolverError(f"the modules failed their final check: {'; '.join(faults)}")

    upper_bound = max(objective, table.positive_sum)
    status = "feasible"
    stop_reason = "finished"
    if is_closed(objective, upper_bound, config.gap):
        status = "optimal"
        stop_reason = "gap_closed"
    record = {**instance.record, "recipe": asdict(table.recipe), "down": falling_genes}
    if table.adjusted:
        record["adjusted"] = list(table.adjusted)
    return Result(
        status=status,
        stop_reason=stop_reason,
        objective=objective,
        upper_bound=upper_bound,
        gap=relative_gap(objective, upper_bound),
        bound_source="positive-sum",
        k=k,
        shape=instance.matrix.shape,
        seconds=0.0,
        submatrices=tuple(submatrices),
        bounds={"positive-sum": table.positive_sum},
        warnings=(),
        input=record,
        config=asdict(config),
        versions=_collect_versions(marker_search),
        statistics={},
        trace=(TracePoint(0.0, objective, upper_bound, "end"),),
        discovery=discovery,
    )


def _build_submatrix(instance: Instance, block: Block, weight: float) -> Submatrix:
    rows = tuple(block.rows.tolist())
    columns = tuple(block.columns.tolist())
    row_labels, column_labels = instance.labels(rows, columns)
    return Submatrix(rows, columns, row_labels, column_labels, weight)


def _collect_versions(marker_search: Result | None) -> Mapping[str, str]:
    """Return the versions that the search for markers used, or without one those of mwsdsp and NumPy."""
    if marker_search is not None:
        return marker_search.versions
    return {name: importlib.metadata.version(name) for name in ("mwsdsp", "numpy")}
