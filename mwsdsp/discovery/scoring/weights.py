"""A table under a recipe: its scores, and the weights of modules in it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices, rounding_error, row_slabs
from mwsdsp.discovery.scoring.designs import build_basis, encode_trait
from mwsdsp.discovery.scoring.recipe import Recipe
from mwsdsp.discovery.scoring.scores import Levels, Scorer
from mwsdsp.errors import InputError
from mwsdsp.support.sparse_storage import stored_entries, transpose


def put_genes_in_rows(table: Any, gene_side: str) -> Any:
    """Return a dense or sparse table with genes as rows. They are now its ``rows`` or its ``columns``."""
    if gene_side == "rows":
        return table
    return transpose(table)


class WeightedTable:
    """An expression table together with the recipe that gives its scores and weights.

    Genes are rows here, and are given by their *places* among the genes that the ``scorer`` scores.

    Attributes
    ----------
    recipe
        The steps from values to weights.
    adjusted
        The traits whose effects are taken out.
    values
        The table as it was read, but with genes as rows.
    samples
        The number of samples.
    known
        An orthonormal basis for a constant and the adjusted traits.
    scorer
        What the recipe has learnt from the table.
    levels
        The logarithms and the scores.
    """

    def __init__(self, table: Any, recipe: Recipe, adjusted: Sequence[Mapping[str, Any]] = ()) -> None:
        self.recipe = recipe
        self.adjusted = adjusted
        self.values = put_genes_in_rows(table, recipe.genes)
        self.samples: int = self.values.shape[1]
        self.known = build_basis(self.samples, [encode_trait(trait) for trait in adjusted])
        removed_effects = self.known if adjusted else None
        self.scorer = Scorer.fit(self.values, recipe, removed_effects)
        self.levels = Levels(self.scorer, self.values, removed_effects)

    def cell_weights(self, places: Indices, signs: Floats, samples: Indices) -> Floats:
        """Return the weights of a module with these genes, directions and samples. A missing cell has 0."""
        weights = np.empty((len(places), len(samples)))
        for chunk in row_slabs(len(places), self.samples):
            scores = self.levels.scores(places[chunk])[:, samples] * signs[chunk, None]
            shifts = self._choose_shifts(scores)
            weights[chunk] = np.nan_to_num(scores * shifts - shifts * shifts / 2)
            if self._has_forbidden:
                is_forbidden = np.isneginf(self.levels.raw(places[chunk])[:, samples])
                weights[chunk][is_forbidden] = -np.inf
        return weights

    def _choose_shifts(self, scores: Floats) -> Floats | float:
        """Return the recipe's shift, or else a column with each gene's mean score, but at least 0."""
        if self.recipe.shift is not None:
            return self.recipe.shift
        present_counts = np.count_nonzero(~np.isnan(scores), axis=1)
        means = np.maximum(np.nansum(scores, axis=1), 0) / np.maximum(present_counts, 1)
        return means[:, None]

    @cached_property
    def _has_forbidden(self) -> bool:
        lowest = np.fmin.reduce(stored_entries(self.values), axis=None, initial=0)
        return bool(lowest == -np.inf)

    def allows(self, places: Indices, signs: Floats) -> Any:
        """Return for each of these genes whether the recipe lets it go in the direction of its sign."""
        return (signs == self.scorer.signs[places]) | (self.recipe.directions == "both")

    @cached_property
    def positive_sum(self) -> float:
        """The sum of the most that each cell can weigh, which is an upper bound for any modules."""
        gene_count = len(self.scorer.genes)
        places = np.arange(gene_count)
        shift = self.recipe.shift
        total = 0.0
        for chunk in row_slabs(gene_count, self.samples):
            scores = np.nan_to_num(self.levels.scores(places[chunk]), copy=False)
            if self._has_forbidden:
                scores[np.isneginf(self.levels.raw(chunk))] = 0
            if self.recipe.directions == "both":
                scores = np.abs(scores)
            else:
                scores = scores * self.scorer.signs[chunk, None]
            scores = np.maximum(scores, 0)
            if shift is None:
                # A cell weighs most when the shift equals its own score.
                total += float((scores**2 / 2).sum())
            else:
                total += float(np.maximum(shift * (scores - shift / 2), 0).sum())
        return total + rounding_error((gene_count, self.samples), total)

    def oriented(self, thing: Any) -> Any:
        """Convert a `Block` or `Rules` from genes as rows to the table's own orientation, or back."""
        if self.recipe.genes == "rows":
            return thing
        return thing.transposed()


class ModuleWeights:
    """The weight matrix of a table with some modules in it, each given with the genes that go down there.

    It has the table's own orientation, and a block of it is computed when it is asked for.
    """

    def __init__(self, weighed: WeightedTable, modules: Sequence[tuple[Block, Sequence[int]]]) -> None:
        self._weighed = weighed
        self._down = {block.key: falling_genes for block, falling_genes in modules}
        self._blocks = [block for block, _ in modules]
        gene_count, sample_count = weighed.values.shape
        if weighed.recipe.genes == "rows":
            self.shape = (gene_count, sample_count)
        else:
            self.shape = (sample_count, gene_count)

    def __getitem__(self, index: tuple[Indices, Indices]) -> Floats:
        """Return the weights of a block, as `Block.cells` selects it. A gene with no scores is forbidden."""
        table = self._weighed
        rows, columns = index
        block = Block(np.ravel(rows), np.ravel(columns))
        genes_in_rows = table.oriented(block)
        genes = genes_in_rows.rows
        samples = genes_in_rows.columns

        is_scored = np.isin(genes, table.scorer.genes)
        places = table.scorer.genes.searchsorted(genes[is_scored])
        signs = self._get_signs(block, places)
        if not table.allows(places, signs).all():
            raise InputError("the result is damaged: a gene goes a way that its recipe does not allow")

        weights = np.full((len(genes), len(samples)), -np.inf)
        weights[is_scored] = table.cell_weights(places, signs, samples)
        if table.recipe.genes == "rows":
            return weights
        return weights.T

    def _get_signs(self, block: Block, places: Indices) -> Floats:
        """Return the genes' directions in this block if it is a module, and otherwise their usual ones."""
        scorer = self._weighed.scorer
        falling_genes = self._down.get(block.key)
        if falling_genes is None:
            return scorer.signs[places]
        return np.where(np.isin(scorer.genes[places], falling_genes), -1.0, 1.0)

    def toarray(self) -> Floats:
        """Return all the weights. Outside the modules a gene goes in its usual direction."""
        weights = self[np.arange(self.shape[0]), np.arange(self.shape[1])]
        for block in self._blocks:
            weights[block.cells] = self[block.cells]
        return weights
