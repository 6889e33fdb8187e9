"""A table under a recipe: its scores, and the weights of modules in it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices, rounding_error, row_runs
from mwsdsp.errors import InputError
from mwsdsp.support.sparse_storage import entries, transpose
from mwsdsp.weighing.designs import basis, trait_columns
from mwsdsp.weighing.recipe import Recipe
from mwsdsp.weighing.scores import Levels, Scorer


def genes_as_rows(table: Any, genes: str) -> Any:
    """A dense or sparse table whose ``genes`` are its ``rows`` or its ``columns``, with them as rows."""
    return table if genes == "rows" else transpose(table)


class Weighed:
    """A table as it was read, under a ``recipe`` and less the effects of the ``adjusted`` traits.

    Genes are rows here, and are given by their *places* among the genes that the ``scorer`` scores.
    """

    def __init__(self, table: Any, recipe: Recipe, adjusted: Sequence[Mapping[str, Any]] = ()) -> None:
        self.recipe, self.adjusted, self.values = recipe, adjusted, genes_as_rows(table, recipe.genes)
        self.samples: int = self.values.shape[1]
        self.known = basis(self.samples, map(trait_columns, adjusted))
        taken_out = self.known if adjusted else None
        self.scorer = Scorer.fit(self.values, recipe, taken_out)
        self.levels = Levels(self.scorer, self.values, taken_out)

    def cell_weights(self, places: Indices, signs: Floats, samples: Indices) -> Floats:
        """The weights in a module of some genes, each in one direction. A missing cell weighs 0."""
        weights = np.empty((len(places), len(samples)))
        for part in row_runs(len(places), self.samples):
            scores = self.levels.scores(places[part])[:, samples] * signs[part, None]
            shift: Any = self.recipe.shift
            if shift is None:
                present = np.count_nonzero(~np.isnan(scores), axis=1)
                shift = (np.maximum(np.nansum(scores, axis=1), 0) / np.maximum(present, 1))[:, None]
            weights[part] = np.nan_to_num(scores * shift - shift * shift / 2)
            if self._has_forbidden:
                weights[part][np.isneginf(self.levels.raw(places[part])[:, samples])] = -np.inf
        return weights

    @cached_property
    def _has_forbidden(self) -> bool:
        return bool(np.fmin.reduce(entries(self.values), axis=None, initial=0) == -np.inf)

    def allows(self, places: Indices, signs: Floats) -> Any:
        """For each of these genes, whether the recipe lets it go that way."""
        return (signs == self.scorer.signs[places]) | (self.recipe.directions == "both")

    @cached_property
    def positive_sum(self) -> float:
        """The sum of the most that each cell can weigh, which no modules can exceed."""
        total, shift, places = 0.0, self.recipe.shift, np.arange(len(self.scorer.genes))
        for part in row_runs(len(places), self.samples):
            scores = np.nan_to_num(self.levels.scores(places[part]), copy=False)
            if self._has_forbidden:
                scores[np.isneginf(self.levels.raw(part))] = 0
            scores = (
                np.abs(scores) if self.recipe.directions == "both" else scores * self.scorer.signs[part, None]
            )
            scores = np.maximum(scores, 0)
            total += float(
                (scores**2 / 2 if shift is None else np.maximum(shift * (scores - shift / 2), 0)).sum()
            )
        return total + rounding_error((len(places), self.samples), total)

    def oriented(self, thing: Any) -> Any:
        """A block or `Rules` with genes as rows in the table's own orientation, or back."""
        return thing if self.recipe.genes == "rows" else thing.transposed()


class ModuleWeights:
    """The weights of a table with some modules in it, given each with the genes that go down there.

    They have the table's own shape, and are worked out when a block of them is asked for.
    """

    def __init__(self, weighed: Weighed, modules: Sequence[tuple[Block, Sequence[int]]]) -> None:
        self._weighed, self._down = weighed, {block.key: down for block, down in modules}
        self._blocks = [block for block, _ in modules]
        self.shape = weighed.values.shape if weighed.recipe.genes == "rows" else weighed.values.shape[::-1]

    def __getitem__(self, index: tuple[Indices, Indices]) -> Floats:
        """The weights of a block, as `Block.cells` selects them. A gene with no scores is forbidden."""
        weighed, block = self._weighed, Block(*map(np.ravel, index))
        own, genes = weighed.oriented(block), weighed.scorer.genes
        is_scored = np.isin(own.rows, genes)
        places = genes.searchsorted(own.rows[is_scored])
        signs = weighed.scorer.signs[places]
        if (down := self._down.get(block.key)) is not None:
            signs = np.where(np.isin(genes[places], down), -1.0, 1.0)
        if not weighed.allows(places, signs).all():
            raise InputError("the result is damaged: a gene goes a way that its recipe does not allow")
        weights = np.full((len(own.rows), len(own.columns)), -np.inf)
        weights[is_scored] = weighed.cell_weights(places, signs, own.columns)
        return weights if weighed.recipe.genes == "rows" else weights.T

    def toarray(self) -> Floats:
        """All the weights. Outside the modules a gene goes its usual way."""
        weights = self[np.arange(self.shape[0]), np.arange(self.shape[1])]
        for block in self._blocks:
            weights[block.cells] = self[block.cells]
        return weights
