"""A table under a recipe: its scores, and the weights that are searched."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices, slabs
from mwsdsp.errors import InputError
from mwsdsp.support.storage import Cropped, dense, entries, transpose
from mwsdsp.weighing.recipe import Recipe
from mwsdsp.weighing.scores import Scorer


def genes_as_rows(table: Any, genes: str) -> Any:
    """A dense or sparse table whose ``genes`` are its ``rows`` or its ``columns``, with them as rows."""
    return table if genes == "rows" else transpose(table)


@dataclass(frozen=True, eq=False)
class Weighed:
    """The ``values`` of all genes, as rows, and the ``scores`` of those that the ``scorer`` keeps.

    The search has one *line* for each kept gene. Where genes go both ways it has a second for going down.
    No module gains from both lines of a gene, and modules that share no sample share no cell of the table.
    """

    values: Any
    scorer: Scorer
    scores: Floats

    @classmethod
    def of(cls, table: Any, recipe: Recipe) -> "Weighed":
        """Apply ``recipe`` to a table as it was read."""
        values = genes_as_rows(table, recipe.genes)
        return cls.under(Scorer.fit(values, recipe), values)

    @classmethod
    def under(cls, scorer: Scorer, values: Any) -> "Weighed":
        """Score some samples, with genes as rows."""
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
        weights = self.scores[:, samples][places]
        for part in slabs(weights):
            weights[part] = np.nan_to_num(weights[part] * (shift * signs[part, None]) - shift * shift / 2)
            if self._has_forbidden:
                values = dense(self.values[self.scorer.genes[places[part]]])
                weights[part][np.isneginf(values[:, samples])] = -np.inf
        return weights

    @cached_property
    def _has_forbidden(self) -> bool:
        return bool(np.fmin.reduce(entries(self.values), axis=None, initial=0) == -np.inf)

    def searched(self, samples: Any = slice(None)) -> Floats:
        """The weights of the lines, as rows."""
        return self.cell_weights(*self.lines, samples)

    def oriented(self, thing: Any) -> Any:
        """A matrix, block or `Rules` with genes as rows in the table's own orientation, or back."""
        if self.recipe.genes == "rows":
            return thing
        return thing.T if isinstance(thing, np.ndarray | Cropped) else thing.transposed()

    def table_weights(self, modules: Sequence[tuple[Block, Sequence[int]]]) -> Any:
        """The weights in the table's own shape, given each module in it and the genes that go down there."""
        genes, signs = self.scorer.genes, self.scorer.signs
        weights = self.cell_weights(np.arange(len(genes)), signs)
        for block, down in modules:
            block = self.oriented(block)
            members = np.flatnonzero(np.isin(genes, block.rows))
            stated = np.where(np.isin(genes[members], down), -1.0, 1.0)
            if self.recipe.directions != "both" and (stated != signs[members]).any():
                raise InputError("the result is damaged: a gene goes a way that its recipe does not allow")
            weights[members[:, None], block.columns] = self.cell_weights(members, stated, block.columns)
        return self.oriented(Cropped.of_rows(self.values.shape[0], genes, weights))
