"""A piecewise linear function that lies above a nonlinear value, for the bounds.

The ranges of the value's arguments are cut into brackets. On each, the mean value theorem gives a plane
above the value. A ratio or a root of the sizes is linear in the weight once the sizes are known, so the
estimate is exact if every size gets a bracket of its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.user_models.linearisation.encoder import Encoder
from mwsdsp.user_models.linearisation.sums import Auxiliary, Linear, Variable
from mwsdsp.user_models.nonlinear import Expression, Interval
from mwsdsp.user_models.system import OVER_ESTIMATE, SLACK, SystemBuilder, max_activity, variable_slices

#: The most brackets. Each costs a binary variable in every copy of the model.
MAX_BRACKETS = 64

#: A value with more arguments than this gets a single bracket, since a few cuts would gain nothing.
MAX_ARGUMENTS = 8

#: The estimate is raised by this share of the size of its terms, which covers their rounding.
ROUNDING_MARGIN = 1e-13

Box = Sequence[Interval]


class _Bracket(NamedTuple):
    """A box of the arguments, and what is known of the value there.

    Attributes
    ----------
    slopes, intercept
        A plane above the value. The intercept is infinite if none is known.
    gap
        The most by which the estimate can exceed the value.
    """

    box: Box
    values: Interval
    slopes: Floats
    intercept: float
    gap: float


class _SizeReasoning:
    """Narrows a box by the sizes that it implies: a submatrix with few cells cannot weigh much."""

    def __init__(self, shape: tuple[int, ...], arguments: Sequence[Linear]) -> None:
        slices = variable_slices(shape)
        kinds = (slices.rows, slices.columns, slices.cells)
        self._sizes = np.array([kind.stop - kind.start for kind in kinds])
        self._arguments = arguments
        self._sorted: list[list[Floats]] = []
        self._auxiliary_parts: list[Linear] = []
        for argument in arguments:
            coefficients = np.zeros(slices.auxiliary.start)
            others: dict[Variable, float] = {}
            for variable, coefficient in argument.terms.items():
                if isinstance(variable, Auxiliary):
                    others[variable] = coefficient
                else:
                    coefficients[variable] = coefficient
            self._sorted.append([np.sort(coefficients[kind]) for kind in kinds])
            self._auxiliary_parts.append(Linear.of_terms(others))

    def narrow(self, box: Box) -> Box | None:
        """Return the part of the box that a submatrix can reach, or None if there is none."""
        max_counts = self._max_counts(box)
        narrowed = []
        for number, interval in enumerate(box):
            low = self._auxiliary_parts[number].low
            high = self._auxiliary_parts[number].high
            for coefficients, count in zip(self._sorted[number], max_counts, strict=True):
                low += np.minimum(coefficients[:count], 0).sum()
                high += np.maximum(coefficients[len(coefficients) - count :], 0).sum()
            if not self._arguments[number].is_integer:
                low -= SLACK * abs(low)
                high += SLACK * abs(high)
            narrowed.append(Interval(float(max(interval.low, low)), float(min(interval.high, high))))
        if min(max_counts) < 1 or any(interval.low > interval.high for interval in narrowed):
            return None
        return narrowed

    def _max_counts(self, box: Box) -> list[int]:
        """Return the most rows, columns and cells that a submatrix in the box can have."""
        counts = self._sizes.tolist()
        for interval, by_kind, others in zip(box, self._sorted, self._auxiliary_parts, strict=True):
            smallest = [coefficients[0] for coefficients in by_kind]
            if min(smallest) < 0 or not math.isfinite(interval.high - others.low):
                continue
            spare = interval.high - others.low - sum(smallest)
            for kind, coefficient in enumerate(smallest):
                if coefficient > 0:
                    counts[kind] = min(counts[kind], max(0, 1 + math.floor(spare / coefficient + SLACK)))
        rows, columns, cells = counts
        return [min(rows, cells), min(columns, cells), min(cells, rows * columns)]


def _bracket_on(expression: Expression, box: Box) -> _Bracket | None:
    """Return the bracket for a box, or None if the value is defined nowhere in it."""
    values, slope_ranges = expression.enclose(box)
    if values.low > values.high:
        return None
    centre = np.array([(interval.low + interval.high) / 2 for interval in box])
    slopes = np.zeros(len(box))
    error = 0.0
    with np.errstate(all="ignore"):
        for number, slope in slope_ranges.items():
            if box[number].low < box[number].high:
                slopes[number] = (slope.low + slope.high) / 2
                error += (slope.high - slope.low) * (box[number].high - box[number].low) / 4
        intercept = float(expression.evaluate(centre) - slopes @ centre + error)
    spread = values.high - values.low
    if not (math.isfinite(intercept) and error < spread):
        return _Bracket(box, values, np.zeros(len(box)), math.inf, spread)
    return _Bracket(box, values, slopes, intercept, min(2 * error, spread))


def _with_interval(box: Box, number: int, low: float, high: float) -> Box:
    return [*box[:number], Interval(low, high), *box[number + 1 :]]


def _argument_to_cut(expression: Expression, box: Box) -> int:
    """Return the argument whose knowledge would close the gap most. Among equals it is the narrowest."""

    def gap_if_known(number: int) -> tuple[float, float]:
        low, high = box[number]
        brackets = [_bracket_on(expression, _with_interval(box, number, end, end)) for end in (low, high)]
        return max((bracket.gap for bracket in brackets if bracket), default=0.0), high - low

    return min((number for number, (low, high) in enumerate(box) if low < high), key=gap_if_known)


def _halves(box: Box, number: int, is_integer: bool) -> list[Box]:
    """Cut one interval in two. Sizes matter by their ratios, so they are cut at the geometric mean."""
    low, high = box[number]
    middle = (low + high) / 2
    if low > 0:
        middle = math.sqrt(low * high)
    if not is_integer:
        return [_with_interval(box, number, low, middle), _with_interval(box, number, middle, high)]
    middle = math.floor(middle)
    return [_with_interval(box, number, low, middle), _with_interval(box, number, middle + 1, high)]


def _find_brackets(
    expression: Expression, arguments: Sequence[Linear], shape: tuple[int, ...]
) -> list[_Bracket]:
    """Cut the bracket with the widest gap, again and again."""
    whole_box = [Interval(argument.low, argument.high) for argument in arguments]
    first = _bracket_on(expression, whole_box)
    if first is None:
        return []
    brackets = [first]
    if len(arguments) > MAX_ARGUMENTS or not np.isfinite(whole_box).all():
        return brackets
    sizes = _SizeReasoning(shape, arguments)
    for _ in range(2 * MAX_BRACKETS):  # A cut adds no bracket if one of its halves is empty.
        brackets.sort(key=lambda bracket: bracket.gap)
        if not 0 < len(brackets) < MAX_BRACKETS or _is_exact(brackets[-1]):
            break
        box = brackets.pop().box
        number = _argument_to_cut(expression, box)
        for half in _halves(box, number, arguments[number].is_integer):
            narrowed = sizes.narrow(half)
            bracket = None if narrowed is None else _bracket_on(expression, narrowed)
            if bracket:
                brackets.append(bracket)
    return brackets


def _is_exact(bracket: _Bracket) -> bool:
    return math.isfinite(bracket.gap) and bracket.gap <= ROUNDING_MARGIN * max(map(abs, bracket.values))


def _raised(value: float) -> float:
    return value + ROUNDING_MARGIN * abs(value)


def add_over_estimate(encoder: Encoder, expression: Expression, arguments: Sequence[Linear]) -> int:
    """Return a new variable that can reach the value of the expression, and little more if possible."""
    builder = encoder.builder
    sums = [encoder.index_terms(argument.terms, signs=(1, -1)) for argument in arguments]
    brackets = _find_brackets(expression, arguments, builder.shape)
    low = min((bracket.values.low for bracket in brackets), default=0.0)
    high = max((_raised(bracket.values.high) for bracket in brackets), default=0.0)
    estimate = builder.add_auxiliary(-_raised(-low), high, False)
    if math.isfinite(high):
        _require_brackets(builder, brackets, _variables_for(builder, arguments, sums), estimate)
    builder.set_nonlinear_value(expression, sums, estimate, all(map(_is_exact, brackets)))
    return estimate


def _variables_for(
    builder: SystemBuilder, arguments: Sequence[Linear], sums: list[dict[int, float]]
) -> list[int]:
    """Return a variable that equals each sum, so that the brackets need not repeat its terms."""
    variables = []
    for argument, terms in zip(arguments, sums, strict=True):
        low = -_raised(-argument.low)
        variables.append(builder.add_auxiliary(low, _raised(argument.high), argument.is_integer))
        builder.require(terms | {variables[-1]: -1.0}, 0.0, 0.0, OVER_ESTIMATE)
    return variables


def _require_brackets(
    builder: SystemBuilder, brackets: list[_Bracket], variables: list[int], estimate: int
) -> None:
    """Choose one bracket that holds the arguments, and keep the estimate below its top and its plane."""
    choices = [builder.add_auxiliary(0, 1, True) for _ in brackets]
    builder.require(dict.fromkeys(choices, 1.0), 1.0, 1.0, OVER_ESTIMATE)

    def require_within(variable: int, sign: int, ends: list[float]) -> None:
        if np.isfinite(ends).all():
            terms = {choice: -sign * end for choice, end in zip(choices, ends, strict=True)}
            builder.require(terms | {variable: sign}, -math.inf, 0.0, OVER_ESTIMATE)

    require_within(estimate, 1, [_raised(bracket.values.high) for bracket in brackets])
    for number, variable in enumerate(variables):
        require_within(variable, 1, [bracket.box[number].high for bracket in brackets])
        require_within(variable, -1, [bracket.box[number].low for bracket in brackets])

    low, high, _ = np.array([builder.range_of(variable) for variable in variables], float).T
    _, highest_estimate, _ = builder.range_of(estimate)
    for bracket, choice in zip(brackets, choices, strict=True):
        if not math.isfinite(bracket.intercept):
            continue
        big_m = max(highest_estimate - bracket.intercept + max_activity(-bracket.slopes, low, high), 0.0)
        terms = dict(zip(variables, (-bracket.slopes).tolist(), strict=True))
        limit = bracket.intercept + big_m + ROUNDING_MARGIN * max(map(abs, bracket.values))
        builder.require(terms | {estimate: 1.0, choice: big_m}, -math.inf, limit, OVER_ESTIMATE)
