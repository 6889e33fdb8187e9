"""Groups that exclude each other, such as cell types, are one factor even if each was found alone."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from mwsdsp.blocks import Mask
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import Factor


def _smaller_side(factor: Factor) -> Mask:
    return np.asarray(factor.labels == np.bincount(factor.labels).argmin())


def _family(factors: Sequence[Factor]) -> list[Factor]:
    """The first factor and those that exclude it and each other, unless chance would explain that."""
    family, taken, chance = [factors[0]], _smaller_side(factors[0]), 1.0
    for factor in factors[1:]:
        own = _smaller_side(factor)
        if (shared := (own & taken).sum()) <= CRITERIA.doubtful * min(own.sum(), taken.sum()):
            chance *= stats.hypergeom.cdf(shared, len(own), taken.sum(), own.sum())
            family, taken = [*family, factor], taken | own
    return family if chance <= CRITERIA.exclusion else family[:1]


def _joined(family: Sequence[Factor], log10_p: Callable[[Mask], float]) -> Factor:
    """A group for each member's smaller side, and one for the samples that are left."""
    labels = np.full(len(family[0].labels), len(family))
    for place, factor in reversed(list(enumerate(family))):
        labels[_smaller_side(factor)] = place
    gaps = [each.separations.min() for each in family]
    log10_ps = [each.log10_ps[0] for each in family]
    if (rest := labels == len(family)).any():
        gaps, log10_ps = [*gaps, np.inf], [*log10_ps, log10_p(rest)]
    separations = np.where(np.eye(len(gaps)), np.inf, np.minimum.outer(gaps, gaps))
    listed = min(len(gaps), sum(each.listed for each in family))
    marked = [each.genes for each in family if each.genes is not None]
    kind = "markers" if len(marked) == len(family) else "subtypes"
    genes = np.unique(np.concatenate(marked)) if marked else None
    return Factor(kind, labels, separations, tuple(log10_ps), listed, genes)


def joined(factors: Sequence[Factor], log10_p: Callable[[Mask], float]) -> list[Factor]:
    """The same factors, with those of two distinct groups joined where they exclude each other."""
    waiting, found = list(factors), []
    while waiting:
        pairs = [each for each in waiting if each.count == 2 and each.distinct.all()]
        family = _family(pairs) if waiting[0] in pairs else waiting[:1]
        found.append(_joined(family, log10_p) if len(family) > 1 else family[0])
        waiting = [each for each in waiting if each not in family]
    return found
