"""The scores behind a discovery's heatmap, with genes as rows whichever way the table lies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.discovery.scoring.weights import WeightedTable
from mwsdsp.errors import InputError
from mwsdsp.reports.arrangement import load_solved_instance
from mwsdsp.reports.members import get_gene_axis
from mwsdsp.reports.views import Answer


@dataclass(frozen=True, eq=False)
class Scores:
    """The labels of all genes and samples, and the table that gives their scores."""

    genes: tuple[str, ...]
    samples: tuple[str, ...]
    weighed: WeightedTable

    @classmethod
    def of(cls, result: Answer, matrix: Any = None) -> "Scores":
        """Score ``matrix``, by default the recorded file, as was done for ``result``."""
        instance = load_solved_instance(result, matrix)
        if instance.weighed is None:
            raise InputError("only a result of discover has scores")
        genes, samples = instance.genes_and_samples(get_gene_axis(result))
        return cls(genes, samples, instance.weighed)

    @property
    def searched_genes(self) -> Indices:
        """The indices in the table of the genes that were searched."""
        return self.weighed.scorer.genes[self.weighed.scorer.searched_places]

    def compute_scores(self, genes: Indices) -> Floats:
        """Return the scores in all samples of some genes, given by their indices in the table."""
        positions_among_scored = self.weighed.scorer.genes.searchsorted(genes)
        return self.weighed.levels.scores(positions_among_scored)

    def select_most_varying_genes(self, count: int) -> Indices:
        """Return the ``count`` searched genes whose scores vary most."""
        genes = self.searched_genes
        variances = np.nan_to_num(self.compute_scores(genes), copy=False).var(axis=1)
        return genes[np.argsort(-variances, kind="stable")[:count]]
