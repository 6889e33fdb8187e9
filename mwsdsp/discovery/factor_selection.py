"""The order in which the factors of a table are found, and the choice of those that get the K modules."""

from dataclasses import replace

from mwsdsp.blocks import Floats, Mask
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.exclusive_groups import join_exclusive_factors
from mwsdsp.discovery.factors import (
    Factor,
    compute_explained_squares,
    compute_separations,
    count_groups,
    count_modules,
    extend_basis,
    is_same_split,
)
from mwsdsp.discovery.finder import FactorFinder
from mwsdsp.discovery.scoring.designs import encode_groups


def select_factors(finder: FactorFinder, model: str, k: int | None) -> tuple[list[Factor], int]:
    """Return the factors under a ``model``, and how many more modules there would be with no ``k``."""
    if model == "subtypes":
        return finder.find_subtypes([], k), 0
    if model == "markers":
        return finder.find_heaviest_modules(k or CRITERIA.max_groups), 0

    proposals = finder.propose_sample_sets([])
    factors = _add_factors(finder, [], proposals)
    if factors:
        proposals += finder.propose_sample_sets(factors)
        factors = _add_factors(finder, factors, proposals)
    factors = join_exclusive_factors(factors, finder.rank_test.compute_log10_p)
    if k is None or k == count_groups(factors):
        return factors, 0

    chosen = _choose_factors_for_k(finder, k, factors, proposals)
    omitted_count = max(0, count_modules(factors) - count_modules(chosen))
    return chosen, omitted_count


def _add_factors(finder: FactorFinder, known: list[Factor], proposals: list[Mask]) -> list[Factor]:
    """Return the ``known`` factors and further ones, each found in the residuals of those before it."""
    factors = list(known)
    while len(factors) < CRITERIA.max_factors:
        factor = _find_next_factor(finder, factors, proposals)
        if factor is None:
            break
        factors.append(replace(factor, module_count=factor.group_count))
    return factors


def _find_next_factor(finder: FactorFinder, known: list[Factor], proposals: list[Mask]) -> Factor | None:
    """Return the clearest markers that beat the subtypes, or else the subtypes, or else None."""
    subtypes = _find_next_subtypes(finder, known)
    for markers in finder.find_markers(known, proposals):
        if subtypes is None:
            return markers
        is_same = subtypes.group_count == 2 and is_same_split(markers.labels == 0, subtypes.labels == 0)
        if not is_same and _markers_beat_subtypes(finder, known, markers, subtypes, groups_lost=1):
            return markers
    return subtypes


def _find_next_subtypes(finder: FactorFinder, known: list[Factor]) -> Factor | None:
    """Return a further factor of subtypes, if any. Only the first may have groups that are not distinct."""
    if any(factor.kind == "subtypes" for factor in known):
        group_count = finder.count_separated_groups(known, CRITERIA.max_groups)
        candidates = [
            factor for factor in finder.find_subtypes(known, group_count) if factor.is_distinct.all()
        ]
    else:
        candidates = finder.find_subtypes(known, None)
    return candidates[0] if candidates else None


def _markers_beat_subtypes(
    finder: FactorFinder, known: list[Factor], markers: Factor, subtypes: Factor, groups_lost: int
) -> bool:
    """Return whether to take the ``markers`` out first, though that leaves ``groups_lost`` fewer subtypes.

    Where two factors cross, the subtypes would otherwise be their combinations.
    """
    residuals = finder.compute_residuals(known)
    explained_by_subtypes = compute_explained_squares(residuals, subtypes.labels)
    if subtypes.group_count == 2:
        if compute_explained_squares(residuals, markers.labels) <= explained_by_subtypes / 2:
            return False
        nearly_as_separated = (1 - CRITERIA.close_choice_margin) * subtypes.separations.min()
        required_separation = max(CRITERIA.clear_separation, nearly_as_separated)
        return bool(compute_separations(residuals, markers.labels).min() >= required_separation)

    if _marks_one_group(markers, subtypes):
        return False
    partitions = finder.partition(known, subtypes.group_count)
    other_labels = partitions.cluster_residuals(markers.labels, subtypes.group_count - groups_lost)
    if other_labels is None:
        return False
    contrast = markers.labels - markers.labels.mean()
    shared_squares = compute_explained_squares(contrast[None], other_labels)
    is_crossing = shared_squares < CRITERIA.max_crossing_fraction * float(contrast @ contrast)
    if not is_crossing:
        return False
    return compute_explained_squares(residuals, markers.labels, other_labels) > explained_by_subtypes


def _marks_one_group(markers: Factor, subtypes: Factor) -> bool:
    """Return whether the marked samples are nearly a subtype. Two searches seldom agree on every sample."""
    marked = markers.labels == 0
    mismatches = min((marked != (subtypes.labels == label)).sum() for label in range(subtypes.group_count))
    return bool(mismatches < CRITERIA.max_misplaced_fraction * marked.sum())


def _choose_factors_for_k(
    finder: FactorFinder, k: int, factors: list[Factor], proposals: list[Mask]
) -> list[Factor]:
    """Choose the factors that get the ``k`` modules, given the ``factors`` that are found with no ``k``."""
    # Groups with no clear gap are an arbitrary cut of a gradient, so a sharper factor may replace them.
    fitting = [factor for factor in factors if factor.group_count == k and factor.is_distinct.any()]
    if fitting and fitting[0] is factors[0]:
        return [factors[0]]
    if fitting and k > 2:
        chosen = [fitting[0]]
    else:
        allocated = _allocate_modules(finder, k, proposals)
        chosen = join_exclusive_factors(allocated, finder.rank_test.compute_log10_p)
    if k == 1:
        return chosen

    residuals = finder.compute_residuals([])
    main = _find_main_factor(residuals, factors)
    if main is None:
        return chosen
    if main.group_count > k:
        return _merge_main_unless_shown(finder, residuals, main, chosen, k)
    if _refines(chosen, main):
        return chosen
    return _fit_around_main(finder, main, factors, k)


def _find_main_factor(residuals: Floats, factors: list[Factor]) -> Factor | None:
    """Return the factor that explains the most, among those with clear gaps."""
    clear_factors = []
    for factor in factors:
        # A later factor of many groups with few gaps is too arbitrary to be the main one.
        if factor.is_distinct.all() or (factor is factors[0] and factor.is_distinct.any()):
            clear_factors.append(factor)
    return max(
        clear_factors, key=lambda factor: compute_explained_squares(residuals, factor.labels), default=None
    )


def _merge_main_unless_shown(
    finder: FactorFinder, residuals: Floats, main: Factor, chosen: list[Factor], k: int
) -> list[Factor]:
    """Merge the ``main`` factor into ``k`` groups, unless the ``chosen`` show nearly as much of it."""
    merged = finder.resize(main, k)
    if count_modules(chosen) != k:
        return [merged]
    main_basis = extend_basis(finder.trait_basis, [main])
    main_effects = residuals @ main_basis @ main_basis.T
    shown_by_merged = compute_explained_squares(main_effects, merged.labels)
    chosen_labels = [factor.labels for factor in chosen]
    shown_by_chosen = compute_explained_squares(main_effects, *chosen_labels)
    if shown_by_chosen >= (1 - CRITERIA.max_lost_fraction) * shown_by_merged:
        return chosen
    return [merged]


def _refines(finer_factors: list[Factor], factor: Factor) -> bool:
    """Return whether the ``finer_factors`` together explain most of each group of a ``factor``."""
    contrasts = encode_groups(factor.labels).T
    contrasts -= contrasts.mean(axis=1, keepdims=True)
    finer_labels = [finer.labels for finer in finer_factors]
    for contrast in contrasts:
        explained = compute_explained_squares(contrast[None], *finer_labels)
        if explained < CRITERIA.min_refinement_fraction * float(contrast @ contrast):
            return False
    return True


def _fit_around_main(finder: FactorFinder, main: Factor, factors: list[Factor], k: int) -> list[Factor]:
    """Return the ``main`` factor and the others that fit beside it. Its groups are split to make ``k``."""
    others: list[Factor] = []
    for factor in factors:
        if factor is not main and count_groups([main, *others, factor]) <= k:
            others.append(factor)
    return [finder.resize(main, k - count_groups(others)), *others]


def _allocate_modules(finder: FactorFinder, k: int, proposals: list[Mask]) -> list[Factor]:
    """Give out ``k`` modules in order of priority.

    First come markers that beat the subtypes, then subtypes that are clearly separated, then other markers,
    then finer subtypes, and last the mirror images of markers.
    """
    leading_markers = _choose_leading_markers(finder, k, proposals)
    separated_count = finder.count_separated_groups(leading_markers, k - count_modules(leading_markers))
    separated_subtypes = finder.find_subtypes(leading_markers, separated_count)
    later_markers = _choose_later_markers(finder, k, leading_markers + separated_subtypes, proposals)

    free_modules = k - count_modules(leading_markers + later_markers)
    subtypes = []
    # Beside other factors, a single group out of several would say little.
    if free_modules > 1 or free_modules == k:
        subtypes = finder.find_subtypes(leading_markers, free_modules)

    factors = leading_markers + subtypes + later_markers
    for index, factor in enumerate(factors):
        if count_modules(factors) != k and factor.kind == "markers":
            factors[index] = replace(factor, module_count=factor.group_count)
    return factors


def _choose_leading_markers(finder: FactorFinder, k: int, proposals: list[Mask]) -> list[Factor]:
    """Return the markers that are worth more than the subtypes whose modules they take."""
    chosen: list[Factor] = []
    while k - count_modules(chosen) > 1:
        markers = _find_leading_markers(finder, chosen, k - count_modules(chosen), proposals)
        if markers is None:
            break
        chosen.append(markers)
    return chosen


def _find_leading_markers(
    finder: FactorFinder, known: list[Factor], free_modules: int, proposals: list[Mask]
) -> Factor | None:
    """Return the clearest markers that beat the subtypes which would fill the free modules, or None."""
    candidates = finder.find_subtypes(known, free_modules)
    if not candidates:
        return None
    subtypes = candidates[0]
    spare_modules = free_modules - subtypes.group_count
    for markers in finder.find_markers(known, proposals):
        groups_lost = max(1, markers.module_count - spare_modules)
        if _markers_beat_subtypes(finder, known, markers, subtypes, groups_lost):
            return markers
    return None


def _choose_later_markers(
    finder: FactorFinder, k: int, known: list[Factor], proposals: list[Mask]
) -> list[Factor]:
    """Return the clearest markers beside the ``known`` factors, until there are ``k`` modules in all."""
    chosen: list[Factor] = []
    while count_modules(known + chosen) != k:
        candidates = finder.find_markers(known + chosen, proposals)
        if not candidates:
            break
        clearest = candidates[0]
        free_modules = k - count_modules(known + chosen)
        chosen.append(replace(clearest, module_count=min(clearest.module_count, free_modules)))
    return chosen
