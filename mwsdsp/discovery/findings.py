"""Turning the modules of a search into a result for the user's table, checked from scratch."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.discovery.exploring import Trial
from mwsdsp.errors import SolverError
from mwsdsp.instance import Instance
from mwsdsp.result import Result, Submatrix
from mwsdsp.support.checking import solution_faults
from mwsdsp.support.gaps import is_closed, relative_gap
from mwsdsp.support.phrases import counted
from mwsdsp.weighing.scores import FEWEST_FOR_CENTRING

VALUES = {
    "counts": "The values are counts: each sample is scaled to the median library size, then log2(1 + x).",
    "intensities": "The values are raw intensities: log2(1 + x), with no library sizes.",
    "logs": "The values are used as they are, like logarithms.",
}
DIRECTIONS = {
    "up": "Genes go up in a module.",
    "skew": "A gene goes up in a module, or down if its values have a long lower tail.",
    "both": "A gene may go up in one module and down in another.",
}


def choices_in_words(trial: Trial, k: int, is_k_given: bool) -> list[str]:
    """What was chosen, each with the flags that change it."""
    weighed, model = trial.weighed, trial.model
    recipe, (genes, samples) = model.recipe, weighed.values.shape
    floor = f" Those below the noise, {weighed.scorer.floor:.4g}, are raised to it." * (
        weighed.scorer.floor > 0
    )
    kept = len(weighed.scores)
    centred = "Each sample's offset is removed. " * (recipe.centre_samples and kept >= FEWEST_FOR_CENTRING)
    deviation = (
        "its own standard deviation" if recipe.scale == "each" else "the genes' median standard deviation"
    )
    if recipe.scale == "pooled" and len(set(weighed.scorer.spreads)) > 1:
        deviation += ", or the usual one at the gene's level if that is larger"
    return [
        f"{counted(genes, 'gene')} as {recipe.genes}, and {counted(samples, 'sample')}. (--genes)",
        f"{VALUES[recipe.values]}{floor} (--values)",
        *[f"The {counted(kept, 'gene')} that vary most are searched. (--top-rows)"] * (kept < genes),
        f"{centred}A score is a value less its gene's {recipe.centre}, over {deviation}. (--centre, --scale)",
        f"The model is {model.name}: {model.summary}. (--model)",
        f"A module shifts its genes by {recipe.shift:g} standard deviations. {DIRECTIONS[recipe.directions]} "
        "(--shift, --directions)",
        f"The rules are {weighed.oriented(model.rules) or 'none'}.",
        f"K is {k}, as given."
        if is_k_given
        else f"K is {k}, from the modules that paid and were significant. (-k)",
    ]


def _module(trial: Trial, block: Block) -> tuple[Block, list[int], dict[str, Any]]:
    """A block of lines in the table's indices, its falling genes, and each member's own score."""
    weighed = trial.weighed
    places, signs = weighed.lines_of(block)
    order = np.argsort(places, kind="stable")
    genes, signs = weighed.scorer.genes[places[order]], signs[order]
    scores = np.nan_to_num(weighed.scores[places[order, None], block.columns])
    sides = [scores.mean(axis=1), signs @ scores / len(genes)][:: 1 if weighed.recipe.genes == "rows" else -1]
    own = dict(zip(("row_scores", "column_scores"), (each.round(4).tolist() for each in sides), strict=True))
    return weighed.oriented(Block(genes, block.columns)), genes[signs < 0].tolist(), own


def result_for_table(
    table: Instance, trial: Trial, solved: Result, stabilities: list[float | None], summary: Mapping[str, Any]
) -> Result:
    """The ``solved`` result with the modules of ``trial`` alone, in the indices of the ``table``."""
    modules = [_module(trial, block) for block in trial.blocks]
    weights = trial.weighed.table_weights([(block, down) for block, down, _ in modules])
    entries = []
    for (block, down, own), log10_p, stability in zip(modules, trial.log10_ps, stabilities, strict=True):
        rows, columns = tuple(block.rows.tolist()), tuple(block.columns.tolist())
        row_labels, column_labels = table.labels(rows, columns)
        submatrix = Submatrix(rows, columns, row_labels, column_labels, block.weight(weights))
        entries.append((submatrix, down, {"log10_p": round(log10_p, 3), "stability": stability, **own}))
    entries.sort(key=lambda entry: -entry[0].weight)
    submatrices, rules = tuple(entry[0] for entry in entries), solved.rules
    objective = float(sum(each.weight - rules.cost(each) for each in submatrices))
    searched = trial.weighed.searched
    claimed = sum(
        searched(each.columns)[each.rows].sum() - trial.model.rules.cost(each) for each in trial.blocks
    )
    if faults := solution_faults(weights, solved.k, submatrices, float(claimed), rules):
        raise SolverError(f"the modules failed their final check: {'; '.join(faults)}")
    bound = max(objective, solved.bounds[solved.bound_source])
    closed = is_closed(objective, bound, solved.config["gap"])
    dropped = len(solved.submatrices) - len(submatrices)
    return replace(
        solved,
        status="optimal" if closed else "feasible",
        stop_reason="finished" if solved.stop_reason == "gap_closed" and not closed else solved.stop_reason,
        objective=objective,
        upper_bound=bound,
        gap=relative_gap(objective, bound),
        shape=table.matrix.shape,
        submatrices=submatrices,
        input={**table.record, "recipe": asdict(trial.model.recipe), "down": [entry[1] for entry in entries]},
        trace=tuple(replace(each, objective=min(each.objective, objective)) for each in solved.trace),
        discovery={**summary, "not_significant": dropped, "modules": [entry[2] for entry in entries]},
    )
