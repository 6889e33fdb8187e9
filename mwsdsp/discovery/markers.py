"""Groups of samples that a few genes mark sharply, such as one sex."""

import math
from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import gap, left_by
from mwsdsp.discovery.significance import log_choose

#: The genes that place the samples while fewer than this many switch.
LEADING_GENES = 5


@dataclass(frozen=True, eq=False)
class Marked:
    """Some ``samples``, the ``genes`` that mark them with the way that each goes, and their separation."""

    samples: Mask
    genes: Indices
    signs: Floats
    separation: float


class Sharpener:
    """Fits two levels to each gene of ``scores``, beside the effects that the basis ``known`` stands for."""

    def __init__(self, scores: Floats, known: Floats, least: int) -> None:
        self._left, self._known, self._least = np.asfortranarray(left_by(scores, known)), known, least
        self._squares = np.einsum("gs,gs->g", self._left, self._left)
        self._freedom = len(known) - known.shape[1] - 1
        self._fits: dict[bytes, tuple[Floats, Floats, Floats] | None] = {}

    def _fit(self, samples: Mask) -> tuple[Floats, Floats, Floats] | None:
        """The part of the samples' indicator that is news, and each gene's shift and standard deviation."""
        if (key := samples.tobytes()) not in self._fits:  # Many proposals lead to the same samples.
            self._fits[key] = self._new_fit(samples)
        return self._fits[key]

    def _new_fit(self, samples: Mask) -> tuple[Floats, Floats, Floats] | None:
        news = samples - self._known @ (self._known.T @ samples)
        size, smaller = news @ news, min(samples.sum(), (~samples).sum())
        # If what is known explains over half of it, it is that again.
        if smaller < self._least or self._freedom < 1 or size < 0.5 * samples.sum() * (1 - samples.mean()):
            return None
        # What is left has no part in what is known, and sums to 0, so the smaller side says it all.
        is_few = samples.mean() <= 0.5
        shifts = self._left[:, samples == is_few].sum(axis=1) / (size if is_few else -size)
        errors = np.maximum(self._squares - shifts**2 * size, 0)
        # Two made-up samples of the usual variance keep a gene with tied values from seeming exact.
        variances = (errors + 2 * np.median(errors) / self._freedom) / (self._freedom + 2)
        return news, shifts, np.sqrt(np.maximum(variances, 1e-12))

    def _places(self, samples: Mask, genes: Indices, fit: tuple[Floats, Floats, Floats]) -> Floats:
        """Where the ``genes`` put each sample: near 1 for one of the ``samples``, and near 0 for another."""
        news, shifts, deviations = fit
        weights = shifts[genes] / deviations[genes] ** 2
        return np.asarray(
            samples - news + weights @ self._left[genes] / max(float(weights @ shifts[genes]), 1e-12)
        )

    def described(self, samples: Mask, genes: Indices) -> Marked | None:
        """The samples and genes as they are."""
        if (fit := self._fit(samples)) is None:
            return None
        places = self._places(samples, genes, fit)
        return Marked(samples, genes, np.sign(fit[1][genes]), gap(places[samples], places[~samples]))

    def settled(self, samples: Mask) -> Mask:
        """Choose the clearest genes and the samples that they point to in turn, until those stay the same."""
        for _ in range(10):
            if (fit := self._fit(samples)) is None:
                break
            effects = np.abs(fit[1] / fit[2])
            genes = np.argsort(-effects)[: max(LEADING_GENES, np.count_nonzero(effects >= CRITERIA.switch))]
            if np.array_equal(moved := self._places(samples, genes, fit) > 0.5, samples):
                break
            samples = moved
        return samples

    def sharpened(self, samples: Mask) -> Marked | None:
        """The `settled` samples, if enough genes switch in them and they lie well apart from the others."""
        if (fit := self._fit(samples := self.settled(samples))) is None:
            return None
        effects = np.abs(fit[1] / fit[2])
        genes = np.flatnonzero(effects >= CRITERIA.switch)
        # Each gene must make up for being one of many, and all together for the choice of the samples.
        gains = self._freedom / 2 * np.log1p(effects[genes] ** 2 * (fit[0] @ fit[0]) / self._freedom)
        if np.maximum(gains - math.log(len(effects)), 0).sum() <= log_choose(
            len(samples), int(samples.sum())
        ):
            return None
        # The module is the smaller side. Of two alike it is the one in which most genes rise.
        is_rest = np.sign(fit[1][genes]).sum() < 0 if 0.4 < samples.mean() < 0.6 else samples.mean() > 0.5
        marked = self.described(samples ^ is_rest, genes)
        return marked if marked and marked.separation > CRITERIA.beyond_picking(len(samples)) else None
