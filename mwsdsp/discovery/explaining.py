"""What `discover` chose, in sentences that end in the flags which change it."""

from collections.abc import Iterator

from mwsdsp.discovery.choices import MODELS
from mwsdsp.discovery.finder import Finder
from mwsdsp.support.phrases import counted, quoted
from mwsdsp.weighing.weights import Weighed

VALUES = {
    "counts": "The values are counts: each sample is scaled to the median library size, then log2(1 + x).",
    "intensities": "The values are raw intensities: log2(1 + x), with no library sizes.",
    "logs": "The values are used as they are, like logarithms.",
}
DIRECTIONS = {
    "up": "and only up",
    "skew": "up, or down if its values have a long lower tail",
    "both": "up or down",
}


def _preparation(weighed: Weighed) -> Iterator[str]:
    recipe, scorer, (genes, samples) = weighed.recipe, weighed.scorer, weighed.values.shape
    yield f"{counted(genes, 'gene')} as {recipe.genes}, and {counted(samples, 'sample')}. (--genes)"
    floor = f" Those below the noise, {scorer.floor:.4g}, are raised to it." if scorer.floor else ""
    yield f"{VALUES[recipe.values]}{floor} (--values)"
    if recipe.zeros == "missing":
        yield "A 0 means missing. It counts as low for grouping, and no gene's test uses it. (--zeros)"
    if (scored := len(scorer.genes)) < genes and recipe.values == "counts":
        least = f"a mean count of at least {scorer.least_count:.3g}"
        yield f"{counted(scored, 'gene')} with {least} are tested. (--min-count)"
    elif scored < genes:
        yield f"{scored:,} genes vary, and are tested."
    if (searched := len(scorer.searched_places)) < scored:
        yield f"The {counted(searched, 'gene')} that vary most decide the groups. (--top-rows)"
    if weighed.adjusted:
        traits = (
            f"{quoted(each['name'])} ({len(each['levels'])} levels)"
            if each["levels"]
            else f"{quoted(each['name'])} (a number)"
            for each in weighed.adjusted
        )
        yield f"The effects of {' and '.join(traits)} are taken out first. (--adjust)"
    deviation = (
        "its own standard deviation" if recipe.scale == "each" else "the genes' usual standard deviation"
    )
    centred = "Each sample's offset is removed. " if scorer.centres_samples else ""
    score = f"A score is a value less its gene's {recipe.centre}, over {deviation}."
    yield f"{centred}{score} (--centre, --scale)"


def choices_in_words(finder: Finder, model: str, k: int | None, left_out: int) -> list[str]:
    """One sentence for each choice. ``k`` has ``left_out`` so many modules."""
    weighed, recipe = finder.weighed, finder.weighed.recipe
    amount = "its own amount" if recipe.shift is None else f"{recipe.shift:g} standard deviations"
    choices = [
        *_preparation(weighed),
        f"The model is {model}: {MODELS[model].summary}. (--model)",
        f"Each gene shifts by {amount}, {DIRECTIONS[recipe.directions]}. (--shift, --directions)",
    ]
    if rules := weighed.oriented(finder.config.rules):
        choices.append(f"The rules are {rules}.")
    if k is not None:
        more = f" Without it there would be {counted(left_out, 'more module')}." if left_out else ""
        choices.append(f"At most {counted(k, 'module')} may be listed.{more} (-k)")
    return choices
