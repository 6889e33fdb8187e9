"""Which factors a table has, and which of them get the K modules."""

from dataclasses import replace
from itertools import chain

from mwsdsp.blocks import Floats, Mask
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import Factor, explained, resembles, separations, spanned
from mwsdsp.discovery.finder import Finder
from mwsdsp.discovery.joining import joined
from mwsdsp.weighing.designs import indicators


def factors_of(finder: Finder, model: str, k: int | None) -> tuple[list[Factor], int]:
    """The factors under a ``model``, and how many more modules there would be with no ``k``."""
    if model == "subtypes":
        return finder.groups([], k), 0
    if model == "markers":
        return finder.heaviest(k or CRITERIA.most_groups), 0
    proposed = finder.proposals([])
    factors = _one_by_one(finder, [], proposed)
    if factors:
        proposed += finder.proposals(factors)
        factors = _one_by_one(finder, factors, proposed)
    factors = joined(factors, finder.test.log10_p)
    if k is None or k == sum(each.count for each in factors):
        return factors, 0
    chosen = _fitted_to(finder, k, factors, proposed)
    return chosen, max(0, sum(each.listed for each in factors) - sum(each.listed for each in chosen))


def _fitted_to(finder: Finder, k: int, factors: list[Factor], proposed: list[Mask]) -> list[Factor]:
    """Choose the factors that get the ``k`` modules, given the ``factors`` that are found with no ``k``."""
    # Groups with no clear gap are an arbitrary cut of a gradient, so a sharper factor may replace them.
    if factors and factors[0].count == k and factors[0].distinct.any():
        return factors[:1]
    fitting = [each for each in factors if each.count == k > 2 and each.distinct.any()]
    chosen = fitting[:1] or joined(_within(finder, k, proposed), finder.test.log10_p)
    left = finder.left_by([])
    # A later factor of many groups with few gaps is too arbitrary to be the main one.
    clear = [each for each in factors if each.distinct.all() or (each is factors[0] and each.distinct.any())]
    if k > 1 and (main := max(clear, key=lambda each: explained(left, each.labels), default=None)):
        if main.count > k:
            chosen = _merged_unless_as_good(finder, left, main, chosen, k)
        elif not _refines(chosen, main):
            chosen = _around(finder, main, factors, k)
    return chosen


def _merged_unless_as_good(
    finder: Finder, left: Floats, main: Factor, chosen: list[Factor], k: int
) -> list[Factor]:
    """The ``main`` factor's groups merged into ``k``, unless the ``chosen`` show nearly as much of it."""
    merged, groups = finder.resized(main, k), spanned(finder.known, [main])
    shown = left @ groups @ groups.T
    least = (1 - CRITERIA.lost) * explained(shown, merged.labels)
    is_full = sum(each.listed for each in chosen) == k
    return chosen if is_full and explained(shown, *(each.labels for each in chosen)) >= least else [merged]


def _refines(finer: list[Factor], factor: Factor) -> bool:
    sides = indicators(factor.labels).T
    sides -= sides.mean(axis=1, keepdims=True)
    labels = [each.labels for each in finer]
    return all(explained(side[None], *labels) >= CRITERIA.kept * float(side @ side) for side in sides)


def _around(finder: Finder, main: Factor, factors: list[Factor], k: int) -> list[Factor]:
    """The ``main`` factor and the others that fit beside it. Its groups are split to make ``k``."""
    others: list[Factor] = []
    for factor in (each for each in factors if each is not main):
        if main.count + sum(each.count for each in others) + factor.count <= k:
            others.append(factor)
    return [finder.resized(main, k - sum(each.count for each in others)), *others]


def _one_by_one(finder: Finder, factors: list[Factor], proposed: list[Mask]) -> list[Factor]:
    """Add factors, each in what the others leave. Only the first subtypes need not be distinct."""
    while len(factors) < CRITERIA.most_factors:
        if any(each.kind == "subtypes" for each in factors):
            groups = finder.groups(factors, finder.most_apart(factors, CRITERIA.most_groups))
            groups = [each for each in groups if each.distinct.all()]
        else:
            groups = finder.groups(factors, None)
        better = (
            each
            for each in finder.switches(factors, proposed)
            if not groups or (not _is_same(each, groups[0]) and _beats(finder, factors, each, groups[0], 1))
        )
        if (found := next(chain(better, groups), None)) is None:
            break
        factors = [*factors, replace(found, listed=found.count)]
    return factors


def _is_same(markers: Factor, groups: Factor) -> bool:
    return groups.count == 2 and resembles(markers.labels == 0, groups.labels == 0)


def _beats(finder: Finder, known: list[Factor], markers: Factor, groups: Factor, cost: int) -> bool:
    """Whether to take the ``markers`` out before the samples are grouped, at the ``cost`` of so many groups.

    Where two factors cross, the groups would else be their combinations.
    """
    left = finder.left_by(known)
    usual = explained(left, groups.labels)
    if groups.count == 2:
        least = max(CRITERIA.apart, (1 - CRITERIA.close) * groups.separations.min())
        return explained(left, markers.labels) > usual / 2 and bool(
            separations(left, markers.labels).min() >= least
        )
    # Among many samples, two searches never agree on every one.
    wrong = min(((markers.labels == 0) != (groups.labels == each)).sum() for each in range(groups.count))
    if wrong < CRITERIA.doubtful * (markers.labels == 0).sum():
        return False
    others = finder.partitions(known, groups.count).beside(markers.labels, groups.count - cost)
    if others is None:
        return False
    side = markers.labels - markers.labels.mean()
    is_crossing = explained(side[None], others) < CRITERIA.crossing * float(side @ side)
    return is_crossing and explained(left, markers.labels, others) > usual


def _within(finder: Finder, k: int, proposed: list[Mask]) -> list[Factor]:
    """Give ``k`` modules to markers that beat the groups, groups that lie apart, markers, finer groups."""

    def room(factors: list[Factor]) -> int:
        return k - sum(each.listed for each in factors)

    first: list[Factor] = []
    while room(first) > 1 and (groups := finder.groups(first, room(first))):
        spare, switches = room(first) - groups[0].count, finder.switches(first, proposed)
        better = (
            each for each in switches if _beats(finder, first, each, groups[0], max(1, each.listed - spare))
        )
        if (markers := next(better, None)) is None:
            break
        first.append(markers)
    apart = finder.groups(first, finder.most_apart(first, room(first)))
    later: list[Factor] = []
    while (left := room(first + apart + later)) and (
        found := finder.switches(first + apart + later, proposed)
    ):
        later.append(replace(found[0], listed=min(found[0].listed, left)))
    # Beside other factors, a single group out of several would say little.
    groups = finder.groups(first, left) if (left := room(first + later)) > 1 or left == k else []
    factors = first + groups + later
    for place, factor in enumerate(factors):
        if room(factors) and factor.kind == "markers":
            factors[place] = replace(factor, listed=factor.count)
    return factors
