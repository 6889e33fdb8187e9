"""Turning factors and their genes into a result for the user's table, checked from scratch."""

import importlib.metadata
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Indices, row_runs
from mwsdsp.config import Config
from mwsdsp.discovery.factors import Factor
from mwsdsp.discovery.membership import Listed
from mwsdsp.errors import SolverError
from mwsdsp.instance import Instance
from mwsdsp.result import Result, Submatrix, TracePoint
from mwsdsp.support.feasibility import solution_faults
from mwsdsp.support.gaps import is_closed, relative_gap
from mwsdsp.weighing.weights import ModuleWeights, Weighed


def _own_scores(weighed: Weighed, module: Listed) -> dict[str, list[float]]:
    """Each gene's mean score in the module, and each sample's, with those of falling genes negated."""
    by_gene, by_sample = np.zeros(len(module.places)), np.zeros(len(module.samples))
    for part in row_runs(len(module.places), weighed.samples):
        scores = np.nan_to_num(weighed.levels.scores(module.places[part])[:, module.samples])
        by_gene[part] = scores.mean(axis=1)
        by_sample += module.signs[part] @ scores / len(module.places)
    rows, columns = (by_gene, by_sample) if weighed.recipe.genes == "rows" else (by_sample, by_gene)
    return {"row_scores": rows.round(4).tolist(), "column_scores": columns.round(4).tolist()}


def factor_records(
    factors: Sequence[Factor], labels: Sequence[Indices], groups: Sequence[tuple[int, int]]
) -> list[dict[str, Any]]:
    """What a result says of each factor. ``groups`` has the factor and the label of each module."""
    return [
        {
            "kind": factor.kind,
            "groups": own.tolist(),
            "modules": [place + 1 for place, group in enumerate(groups) if group[0] == number],
            "rivals": list(factor.rivals),
        }
        for number, (factor, own) in enumerate(zip(factors, labels, strict=True))
    ]


def module_records(
    weighed: Weighed,
    modules: Sequence[Listed],
    factors: Sequence[Factor],
    groups: Sequence[tuple[int, int]],
    stabilities: Sequence[Sequence[float | None]],
) -> list[dict[str, Any]]:
    """What a result says of each module. ``groups`` has the factor and the label of each."""
    records = []
    for place, (module, (number, label)) in enumerate(zip(modules, groups, strict=True)):
        factor = factors[number]
        is_mirror = factor.count == 2 and (number, 0) in groups[:place]
        records.append(
            {
                "factor": number + 1,
                "group": label,
                "mirror_of": place if is_mirror else None,
                "log10_p": round(factor.log10_ps[label], 3),
                "stability": stabilities[number][label],
                "separation": round(float(factor.separations[label].min()), 2),
                "distinct": bool(factor.distinct[label]),
                **_own_scores(weighed, module),
            }
        )
    return records


def checked_result(
    table: Instance,
    weighed: Weighed,
    modules: Sequence[Listed],
    k: int,
    config: Config,
    discovery: Mapping[str, Any],
    solved: Result | None,
) -> Result:
    """The result, with the versions and the rounds of the search for markers if there was one."""
    genes, rules = weighed.scorer.genes, config.rules
    blocks = [weighed.oriented(Block(genes[each.places], each.samples)) for each in modules]
    down = [genes[each.places[each.signs < 0]].tolist() for each in modules]
    submatrices = []
    for block, module in zip(blocks, modules, strict=True):
        rows, columns = tuple(block.rows.tolist()), tuple(block.columns.tolist())
        row_labels, column_labels = table.labels(rows, columns)
        submatrices.append(Submatrix(rows, columns, row_labels, column_labels, module.weight))
    objective = float(sum(each.weight - rules.cost(each) for each in submatrices))
    weights: Any = ModuleWeights(weighed, list(zip(blocks, down, strict=True)))
    if faults := solution_faults(weights, k, submatrices, objective, rules):
        raise SolverError(f"the modules failed their final check: {'; '.join(faults)}")
    bound = max(objective, weighed.positive_sum)
    closed = is_closed(objective, bound, config.gap)
    adjusted = {"adjusted": list(weighed.adjusted)} if weighed.adjusted else {}
    return Result(
        status="optimal" if closed else "feasible",
        stop_reason="gap_closed" if closed else "finished",
        objective=objective,
        upper_bound=bound,
        gap=relative_gap(objective, bound),
        bound_source="positive-sum",
        k=k,
        shape=table.matrix.shape,
        seconds=0.0,
        submatrices=tuple(submatrices),
        bounds={"positive-sum": weighed.positive_sum},
        warnings=(),
        input={**table.record, "recipe": asdict(weighed.recipe), "down": down, **adjusted},
        config=asdict(config),
        versions=solved.versions
        if solved
        else {name: importlib.metadata.version(name) for name in ("mwsdsp", "numpy")},
        statistics={},
        trace=(TracePoint(0.0, objective, bound, "end"),),
        discovery=discovery,
    )
