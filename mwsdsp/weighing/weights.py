"""A table under a recipe: its scores, and the weights that are searched."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices
from mwsdsp.errors import InputError
from mwsdsp.weighing.recipe import Recipe
from mwsdsp.weighing.scores import Scorer


@dataclass(frozen=True, eq=False)
class Weighed:
    """The ``values`` of all genes, as rows, and the ``scores`` of those that the ``scorer`` keeps.

    The search has one *line* for each kept gene. Where genes go both ways it has a second for going down.
    No module gains from both lines of a gene, and modules that share no sample share no cell of the table.
    """

    values: Floats
    scorer: Scorer
    scores: Floats

    @classmethod
    def of(cls, table: Floats, recipe: Recipe) -> "Weighed":
        """Apply ``recipe`` to a table as it was read."""
        values = table if recipe.genes == "rows" else table.T
        scorer = Scorer.fit(values, recipe)
        return cls(values, scorer, scorer.scores(values))

    @property
    def recipe(self) -> Recipe:
        """How it was weighed."""
        return self.scorer.recipe

    @cached_property
    def lines(self) -> tuple[Indices, Floats]:
        """For each line, its place among the kept genes, and 1 for up or -1 for down."""
        places, signs = np.arange(len(self.scores)), self.scorer.signs
        return (
            (np.tile(places, 2), np.append(signs, -signs))
            if self.recipe.directions == "both"
            else (places, signs)
        )

    def lines_of(self, block: Block) -> tuple[Indices, Floats]:
        """The `lines` that are the rows of a block."""
        return self.lines[0][block.rows], self.lines[1][block.rows]

    def cell_weights(self, places: Indices, signs: Floats, samples: Any = slice(None)) -> Floats:
        """The weights of some kept genes, each in one direction. A missing cell weighs 0."""
        shift = self.recipe.shift
        weights = self.scores[:, samples][places] * (shift * signs[:, None])
        weights -= shift * shift / 2
        np.nan_to_num(weights, copy=False)
        weights[np.isneginf(self.values[:, samples])[self.scorer.genes[places]]] = -np.inf
        return weights

    def searched(self, samples: Any = slice(None)) -> Floats:
        """The weights of the lines, as rows."""
        return self.cell_weights(*self.lines, samples)

    def oriented(self, thing: Any) -> Any:
        """A matrix, block or `Rules` with genes as rows in the table's own orientation, or back."""
        if self.recipe.genes == "rows":
            return thing
        return thing.T if isinstance(thing, np.ndarray) else thing.transposed()

    def table_weights(self, modules: Sequence[tuple[Block, Sequence[int]]]) -> Floats:
        """The weights in the table's own shape, given each module in it and the genes that go down there."""
        genes, signs = self.scorer.genes, self.scorer.signs
        weights = np.full(self.values.shape, -np.inf)
        weights[genes] = self.cell_weights(np.arange(len(genes)), signs)
        for block, down in modules:
            block = self.oriented(block)
            members = np.flatnonzero(np.isin(genes, block.rows))
            stated = np.where(np.isin(genes[members], down), -1.0, 1.0)
            if self.recipe.directions != "both" and (stated != signs[members]).any():
                raise InputError("the result is damaged: a gene goes a way that its recipe does not allow")
            weights[genes[members, None], block.columns] = self.cell_weights(members, stated, block.columns)
        return np.asarray(self.oriented(weights))
