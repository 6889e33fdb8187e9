"""Groups that exclude each other, such as cell types, are one factor even if each was found alone."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from mwsdsp.blocks import Mask
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import Factor, count_modules


def join_exclusive_factors(
    factors: Sequence[Factor], compute_log10_p: Callable[[Mask], float]
) -> list[Factor]:
    """Return the factors, with those of two distinct groups joined where they exclude each other."""
    remaining = list(factors)
    joined = []
    while remaining:
        binary = [factor for factor in remaining if factor.group_count == 2 and factor.is_distinct.all()]
        family = [remaining[0]]
        if remaining[0] in binary:
            family = _find_exclusive_family(binary)
        if len(family) > 1:
            joined.append(_join_family(family, compute_log10_p))
        else:
            joined.append(family[0])
        remaining = [factor for factor in remaining if factor not in family]
    return joined


def _select_smaller_group(factor: Factor) -> Mask:
    return np.asarray(factor.labels == np.bincount(factor.labels).argmin())


def _find_exclusive_family(factors: Sequence[Factor]) -> list[Factor]:
    """Return the first factor and those that exclude it and each other, unless chance would explain that."""
    family = [factors[0]]
    covered = _select_smaller_group(factors[0])
    p_value = 1.0
    for factor in factors[1:]:
        group = _select_smaller_group(factor)
        overlap = (group & covered).sum()
        if overlap <= CRITERIA.max_misplaced_fraction * min(group.sum(), covered.sum()):
            p_value *= stats.hypergeom.cdf(overlap, len(group), covered.sum(), group.sum())
            family.append(factor)
            covered = covered | group
    if p_value <= CRITERIA.exclusion_p_value:
        return family
    return [factors[0]]


def _join_family(family: Sequence[Factor], compute_log10_p: Callable[[Mask], float]) -> Factor:
    """Return one factor with the smaller group of each member, and a group for the samples that are left."""
    rest_label = len(family)
    labels = np.full(len(family[0].labels), rest_label)
    # Going backwards leaves a sample that two groups share in the earlier one.
    for label in reversed(range(len(family))):
        labels[_select_smaller_group(family[label])] = label

    group_separations = [factor.separations.min() for factor in family]
    log10_ps = [factor.log10_ps[0] for factor in family]
    rest = labels == rest_label
    if rest.any():
        group_separations.append(np.inf)
        log10_ps.append(compute_log10_p(rest))
    separations = np.minimum.outer(group_separations, group_separations)
    np.fill_diagonal(separations, np.inf)

    marker_genes = [factor.genes for factor in family if factor.genes is not None]
    kind = "markers" if len(marker_genes) == len(family) else "subtypes"
    genes = None
    if marker_genes:
        genes = np.unique(np.concatenate(marker_genes))
    module_count = min(len(separations), count_modules(family))
    return Factor(kind, labels, separations, tuple(log10_ps), module_count, genes)
