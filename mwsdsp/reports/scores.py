"""The scores behind a discovery's heatmap, with genes as rows whichever way the table lies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.errors import InputError
from mwsdsp.reports.arrangement import solved_instance
from mwsdsp.reports.members import genes_side
from mwsdsp.reports.views import Answer


@dataclass(frozen=True, eq=False)
class Scores:
    """The labels of all genes and samples, the genes that were ``kept``, and the ``values`` of those."""

    genes: tuple[str, ...]
    samples: tuple[str, ...]
    kept: Indices
    values: Floats

    @classmethod
    def of(cls, result: Answer, matrix: Any = None) -> "Scores":
        """Score ``matrix``, by default the recorded file, as was done for ``result``."""
        instance = solved_instance(result, matrix)
        if instance.weighed is None:
            raise InputError("only a result of discover has scores")
        labels = instance.labels(range(result.shape[0]), range(result.shape[1]))
        genes, samples = labels if genes_side(result) == "rows" else labels[::-1]
        return cls(genes, samples, instance.weighed.scorer.genes, instance.weighed.scores)

    def cells(self, genes: Indices, samples: Indices) -> Floats:
        """The scores of some kept genes, given by their indices in the table."""
        return self.values[np.ix_(np.searchsorted(self.kept, genes), samples)]

    def most_varying(self, count: int) -> Indices:
        """The kept genes whose scores vary most."""
        return self.kept[np.argsort(-np.nan_to_num(self.values).var(axis=1), kind="stable")[:count]]
