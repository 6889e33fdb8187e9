"""The choices of `discover` as sentences for the user. Each ends in the flags that change it."""

from collections.abc import Iterator, Mapping
from typing import Any

from mwsdsp.discovery.finder import FactorFinder
from mwsdsp.discovery.presets import MODELS
from mwsdsp.discovery.scoring.weights import WeightedTable
from mwsdsp.support.phrases import format_count, quote_value

VALUE_SENTENCES = {
    "counts": "The values are counts: each sample is scaled to the median library size, then log2(1 + x).",
    "intensities": "The values are raw intensities: log2(1 + x), with no library sizes.",
    "logs": "The values are used as they are, like logarithms.",
}
DIRECTION_PHRASES = {
    "up": "and only up",
    "skew": "up, or down if its values have a long lower tail",
    "both": "up or down",
}
SCALE_PHRASES = {
    "each": "its own standard deviation",
    "pooled": "the genes' usual standard deviation",
}


def explain_choices(finder: FactorFinder, model: str, k: int | None, omitted_count: int) -> list[str]:
    """Return a sentence for each choice. ``omitted_count`` is the number of modules that ``k`` leaves out."""
    table = finder.table
    sentences = [*_explain_values(table), *_explain_genes(table), *_explain_scores(table)]
    sentences.append(f"The model is {model}: {MODELS[model].summary}. (--model)")

    amount = "its own amount"
    if table.recipe.shift is not None:
        amount = f"{table.recipe.shift:g} standard deviations"
    directions = DIRECTION_PHRASES[table.recipe.directions]
    sentences.append(f"Each gene shifts by {amount}, {directions}. (--shift, --directions)")

    rules = table.oriented(finder.config.rules)
    if rules:
        sentences.append(f"The rules are {rules}.")
    if k is not None:
        limit = f"At most {format_count(k, 'module')} may be listed."
        if omitted_count:
            limit += f" Without it there would be {format_count(omitted_count, 'more module')}."
        sentences.append(f"{limit} (-k)")
    return sentences


def _explain_values(table: WeightedTable) -> Iterator[str]:
    recipe = table.recipe
    gene_count, sample_count = table.values.shape
    yield (
        f"{format_count(gene_count, 'gene')} as {recipe.genes}, and "
        f"{format_count(sample_count, 'sample')}. (--genes)"
    )
    values = VALUE_SENTENCES[recipe.values]
    if table.scorer.floor:
        values += f" Those below the noise, {table.scorer.floor:.4g}, are raised to it."
    yield f"{values} (--values)"
    if recipe.zeros == "missing":
        yield "A 0 means missing. It counts as low for grouping, and no gene's test uses it. (--zeros)"


def _explain_genes(table: WeightedTable) -> Iterator[str]:
    gene_count = table.values.shape[0]
    scored_count = len(table.scorer.genes)
    searched_count = len(table.scorer.searched_places)
    if scored_count < gene_count:
        if table.recipe.values == "counts":
            condition = f"a mean count of at least {table.scorer.least_count:.3g}"
            yield f"{format_count(scored_count, 'gene')} with {condition} are tested. (--min-count)"
        else:
            yield f"{scored_count:,} genes vary, and are tested."
    if searched_count < scored_count:
        yield f"The {format_count(searched_count, 'gene')} that vary most decide the groups. (--top-rows)"


def _explain_scores(table: WeightedTable) -> Iterator[str]:
    if table.adjusted:
        traits = " and ".join(_describe_trait(trait) for trait in table.adjusted)
        yield f"The effects of {traits} are taken out first. (--adjust)"
    recipe = table.recipe
    score = f"A score is a value less its gene's {recipe.centre}, over {SCALE_PHRASES[recipe.scale]}."
    if table.scorer.centres_samples:
        score = f"Each sample's offset is removed. {score}"
    yield f"{score} (--centre, --scale)"


def _describe_trait(trait: Mapping[str, Any]) -> str:
    if trait["levels"]:
        return f"{quote_value(trait['name'])} ({len(trait['levels'])} levels)"
    return f"{quote_value(trait['name'])} (a number)"
