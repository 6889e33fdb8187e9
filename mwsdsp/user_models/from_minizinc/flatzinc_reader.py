"""Reading a FlatZinc model into a `System`."""

import functools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.user_models.from_minizinc.flatzinc import CASTS, Constraint, Domain, FlatZinc, parse_domain
from mwsdsp.user_models.linearisation import arithmetic
from mwsdsp.user_models.linearisation.encoder import Encoder, Omission, Truth
from mwsdsp.user_models.linearisation.objective import maximise
from mwsdsp.user_models.linearisation.sums import (
    FALSE,
    TRUE,
    AnyOf,
    Condition,
    Linear,
    between,
    combine,
    compare,
    equal,
)
from mwsdsp.user_models.nonlinear import FORMULAS, Curve, power
from mwsdsp.user_models.system import System, SystemBuilder

#: The compiler renames and merges variables. These constraints, which it cannot look into, keep track of
#: the lines, of the submatrix's weight, and of the value that the user's solve item gives it.
LINES = "mwsdsp_lines"
WEIGHT = "mwsdsp_weight_is"
VALUE = "mwsdsp_value_is"

#: A variable with up to so many values is compared with a number through one literal for each value.
MAX_ENCODED_VALUES = 64

#: The operations that are conditions, and those among them whose last argument says whether they hold.
CONDITIONS = {"eq", "ne", "le", "lt", "lin_eq", "lin_ne", "lin_le", "lin_lt", "set_in", "in", "clause", "xor"}
CONDITIONS |= {"array_xor", "and", "or", "array_and", "array_or"}
CONNECTIVES = {"and", "or", "array_and", "array_or"}

#: The functions whose first argument is the result. All others have it last.
RESULT_FIRST = ("array_maximum", "array_minimum")

#: The base of each logarithm.
LOGARITHMS = {"ln": math.e, "log2": 2.0, "log10": 10.0}


class FlatZincReading(NamedTuple):
    """What a FlatZinc model asks of each submatrix.

    Attributes
    ----------
    terms
        The part of its solve item that is linear in the lines and cells, if it has one.
    omissions
        What the system only relaxes. The origin of each is a `Constraint`, or None for a domain.
    """

    system: System
    terms: System | None
    omissions: list[Omission]


class _Signature(NamedTuple):
    """What a constraint does, whatever the types of its arguments, and which argument is its result."""

    operation: str
    result: int | None = None
    is_half_reified: bool = False


class _UnsupportedError(Exception):
    """A constraint has no linear form here."""


@functools.cache
def _signature_of(kind: str, argument_count: int) -> _Signature:
    if kind in CASTS:
        return _Signature("eq")
    if kind.startswith((LINES, WEIGHT, VALUE)):
        return _Signature(kind.removesuffix("_int").removesuffix("_float"))
    operation = re.sub(r"(var_)?(int|float|bool)_", "", kind)
    last = argument_count - 1
    if operation.endswith(("_reif", "_imp")):
        return _Signature(operation.rpartition("_")[0], last, operation.endswith("_imp"))
    if operation in CONNECTIVES or (operation == "xor" and argument_count == 3):
        return _Signature(operation, last)
    if operation in CONDITIONS:
        return _Signature(operation)
    return _Signature(operation, 0 if operation in RESULT_FIRST else last)


class _Reader:
    """Gives each variable of the model a linear sum, and states each constraint about those sums."""

    def __init__(self, model: FlatZinc, weights: Floats, name: str) -> None:
        self._model = model
        self._weights = weights
        self._encoder = Encoder(SystemBuilder(weights.shape, for_each=True), name)
        self._values: dict[str, Linear] = {"true": TRUE, "false": FALSE}
        self._terms: System | None = None
        self._names_in = [self._find_names(constraint) for constraint in model.constraints]
        self._occurrences = Counter(name for names in self._names_in for name in names)

    def read(self) -> FlatZincReading:
        """Read the lines and the weight, then the definitions, then all else."""
        encoder = self._encoder
        for constraint in self._in_order():
            encoder.origin = constraint
            try:
                self._read_constraint(constraint)
            except _UnsupportedError:
                encoder.omit(f"needs the constraint {constraint.kind}, which has no linear form here")
        encoder.origin = None
        # MiniZinc states many a constraint as nothing but the domain of a variable.
        for name, domain in self._model.domains.items():
            if name not in self._values and parse_domain(domain):
                self._value(name)
        encoder.finish()
        return FlatZincReading(encoder.builder.build(), self._terms, encoder.omissions)

    def _find_names(self, constraint: Constraint) -> list[str]:
        """Return the variables in a constraint, without aliases."""
        texts = []
        for argument in constraint.arguments:
            if isinstance(argument, str):
                texts.append(argument)
            else:
                texts.extend(argument)
        return [self._model.original_of(text) for text in texts if text in self._model.domains]

    def _in_order(self) -> Iterator[Constraint]:
        constraints = self._model.constraints
        yield from (constraint for constraint in constraints if constraint.kind == LINES)
        yield from (constraint for constraint in constraints if constraint.kind == WEIGHT)
        definitions: dict[str, int] = {}
        others = []
        for number, constraint in enumerate(constraints):
            result = _signature_of(constraint.kind, len(constraint.arguments)).result
            defined = constraint.defined if result is None else constraint.arguments[result]
            if isinstance(defined, str) and self._is_undefined(defined) and defined not in definitions:
                definitions[defined] = number
            elif constraint.kind not in (LINES, WEIGHT):
                others.append(constraint)
        yield from self._after_their_operands(definitions)
        yield from others

    def _after_their_operands(self, definitions: dict[str, int]) -> Iterator[Constraint]:
        """Search depth first. In a cycle one variable is met before its definition, and so stays free."""
        for name in list(definitions):
            if name not in definitions:
                continue
            number = definitions.pop(name)
            stack = [(number, iter(self._names_in[number]))]
            while stack:
                number, operands = stack[-1]
                for operand in operands:
                    if operand in definitions:
                        needed = definitions.pop(operand)
                        stack.append((needed, iter(self._names_in[needed])))
                        break
                else:
                    stack.pop()
                    yield self._model.constraints[number]

    def _is_undefined(self, name: str) -> bool:
        return name not in self._values and name in self._model.domains and name not in self._model.aliases

    def _value(self, name: str) -> Linear:
        """Return the sum for a number or a variable. A variable that has none yet is a free one."""
        if name in self._values:
            return self._values[name]
        if name in self._model.aliases:
            self._define(name, self._value(self._model.aliases[name]))
        elif name in self._model.domains:
            domain = _domain(self._model.domains[name])
            self._define(name, self._encoder.new_variable(domain.low, domain.high, domain.is_integer))
        else:
            try:
                self._values[name] = Linear.of_number(float(name))
            except ValueError:
                raise _UnsupportedError from None
        return self._values[name]

    def _sums(self, names: Sequence[str]) -> list[Linear]:
        return [self._value(name) for name in names]

    def _define(self, name: str, value: Linear) -> None:
        domain = _domain(self._model.domains[name])
        value = self._encoder.restrict(value, domain.low, domain.high)
        if len(domain.intervals) > 1:
            self._encoder.require(self._membership(value, domain))
        self._values[name] = value

    def _equate(self, name: str, value: Linear) -> None:
        if self._is_undefined(name):
            self._encoder.expect_uses(value, self._occurrences[name] - 1)
            self._define(name, value)
        else:
            self._encoder.expect_uses(value, 2)
            self._encoder.require(equal(self._value(name), value))

    def _read_constraint(self, constraint: Constraint) -> None:
        operation, result, is_half_reified = _signature_of(constraint.kind, len(constraint.arguments))
        arguments = constraint.arguments
        if result is not None:
            operands = arguments[:result] + arguments[result + 1 :]
            if operation in CONDITIONS:
                self._reify(self._condition(operation, operands), arguments[result], is_half_reified)
            else:
                self._equate(arguments[result], self._function(operation, operands, constraint.kind))
        elif operation == LINES:
            self._read_lines(arguments[0])
        elif operation == WEIGHT:
            self._equate(arguments[0], self._weight())
        elif operation == VALUE:
            self._terms = maximise(self._encoder, self._value(arguments[0]))
        elif not (operation == "lin_eq" and self._solve_for(constraint.defined, *arguments)):
            self._encoder.require(self._condition(operation, arguments))

    def _read_lines(self, names: list[str]) -> None:
        """The compiler merges equal lines. A column then stands for all, so that the rows stay apart."""
        first = self._encoder.builder.row(0)
        for offset, name in reversed(list(enumerate(names))):
            self._equate(self._model.original_of(name), Linear.of_variable(first + offset))

    def _weight(self) -> Linear:
        rows, columns = np.nonzero(np.isfinite(self._weights) & (self._weights != 0))
        cells = self._encoder.builder.cell(rows, columns).tolist()
        return Linear.of_terms(dict(zip(cells, self._weights[rows, columns].tolist(), strict=True)))

    def _solve_for(self, defined: str, factors: list[str], names: list[str], total: str) -> bool:
        """Define a variable by a linear equation, and return whether that was possible."""
        if not self._is_undefined(defined) or names.count(defined) != 1:
            return False
        sign = float(factors[names.index(defined)])
        if abs(sign) != 1:
            return False
        terms = zip(factors, names, strict=True)
        parts = [(-sign * float(factor), self._value(name)) for factor, name in terms if name != defined]
        self._equate(defined, combine([*parts, (sign, self._value(total))]))
        return True

    def _reify(self, condition: Condition, name: str, is_half: bool) -> None:
        encoder = self._encoder
        if not self._is_undefined(name):
            truth = self._value(name)
            encoder.require(condition, unless=[truth.negated()])
            if not is_half:
                encoder.require(condition.negated(), unless=[truth])
        elif is_half:
            self._equate(name, encoder.new_variable(0.0, 1.0, True, Truth(condition, is_half=True)))
        else:
            self._equate(name, encoder.truth_of(condition))

    def _condition(self, operation: str, arguments: list[Any]) -> Condition:
        match operation, arguments:
            case "clause", [names, denied]:
                return AnyOf([*self._sums(names), *(self._value(name).negated() for name in denied)])
            case "set_in", [name, members]:
                return self._membership(self._value(name), _domain(members))
            case (("lin_le" | "lin_lt" | "lin_eq" | "lin_ne"), [factors, names, limit]):
                terms = zip(map(float, factors), self._sums(names), strict=True)
                return self._relation(operation.removeprefix("lin_"), combine(terms), self._value(limit))
            case (("le" | "lt" | "eq" | "ne"), [first, second]):
                return self._relation(operation, self._value(first), self._value(second))
            case "xor", [first, second]:
                return self._relation("ne", self._value(first), self._value(second))
            case ("array_and", [names]) | ("and", [*names]):
                return arithmetic.all_of(self._encoder, self._sums(names))
            case ("array_or", [names]) | ("or", [*names]):
                return AnyOf(self._sums(names))
            case "array_xor", [names]:
                count = combine((1.0, literal) for literal in self._sums(names))
                _, remainder = self._divide_integers(count, Linear.of_number(2.0))
                return remainder
            case "in", [name, low, high]:
                return between(self._value(name), float(low), float(high))
        raise _UnsupportedError

    def _relation(self, sense: str, first: Linear, second: Linear) -> Condition:
        if sense == "ne":
            return self._relation("eq", first, second).negated()
        if sense == "eq" and not second.terms:
            return self._membership(first, Domain(((second.constant, second.constant),), False))
        if sense == "eq":
            return equal(first, second)
        if not second.terms:
            return compare(first, 1, second.constant, is_strict=sense == "lt")
        return compare(first.minus(second), 1, 0.0, is_strict=sense == "lt")

    def _membership(self, total: Linear, domain: Domain) -> Condition:
        if not domain.intervals:
            return FALSE
        is_small = total.is_integer and 0 <= total.high - total.low < MAX_ENCODED_VALUES
        is_scattered = len(domain.intervals) > 1 or total.low < domain.low == domain.high < total.high
        if is_small and is_scattered and total.sole_auxiliary:
            literals = enumerate(self._encoder.indicators(total), int(total.low))
            members = [
                literal for value, literal in literals if any(a <= value <= b for a, b in domain.intervals)
            ]
            return combine((1.0, literal) for literal in members).within(0.0, 1.0)
        if len(domain.intervals) == 1:
            return between(total, domain.low, domain.high)
        return AnyOf([between(total, low, high) for low, high in domain.intervals])

    def _function(self, operation: str, operands: list[Any], kind: str) -> Linear:
        encoder = self._encoder
        match operation, operands:
            case ("array_maximum", [names]) | ("max", [*names]):
                return arithmetic.maximum(encoder, self._sums(names))
            case ("array_minimum", [names]) | ("min", [*names]):
                return arithmetic.minimum(encoder, self._sums(names))
            case "array_element", [index, names]:
                position = encoder.restrict(self._value(index), 1, len(names))
                if position.low > position.high:  # The model has no solution, so any value serves.
                    return FALSE
                options = self._sums(names[int(position.low) - 1 : int(position.high)])
                return arithmetic.select(encoder, position, options)
            case _, [str(name)]:
                return self._unary_function(operation, self._value(name))
            case _, [str(first), str(second)]:
                is_integer = kind.startswith("int")
                return self._binary_function(operation, self._value(first), self._value(second), is_integer)
        raise _UnsupportedError

    def _unary_function(self, operation: str, operand: Linear) -> Linear:
        encoder = self._encoder
        match operation:
            case "not":
                return operand.negated()
            case "abs":
                return arithmetic.absolute(encoder, operand)
            case "sqrt":
                return arithmetic.apply(encoder, power(0.5), operand)
            case "exp":
                return arithmetic.apply(encoder, Curve("exponential", math.e), operand)
            case "tan":
                return arithmetic.tangent(encoder, operand)
        if operation in LOGARITHMS:
            return arithmetic.apply(encoder, Curve("log"), operand).scaled(
                1 / math.log(LOGARITHMS[operation])
            )
        if operation in FORMULAS:
            return arithmetic.apply(encoder, Curve(operation), operand)
        raise _UnsupportedError

    def _binary_function(self, operation: str, first: Linear, second: Linear, is_integer: bool) -> Linear:
        encoder = self._encoder
        match operation:
            case "times":
                return arithmetic.multiply(encoder, first, second)
            case "plus":
                return combine([(1.0, first), (1.0, second)])
            case "div" if not is_integer:
                return arithmetic.divide(encoder, first, second)
            case "div":
                quotient, _ = self._divide_integers(first, second)
                return quotient
            case "mod":
                _, remainder = self._divide_integers(first, second)
                return remainder
            case "pow" | "pow_fixed" if second.low >= 0 or not is_integer:
                result = arithmetic.raise_to(encoder, first, second)
                if result is not None:
                    return result
        raise _UnsupportedError

    def _divide_integers(self, numerator: Linear, denominator: Linear) -> tuple[Linear, Linear]:
        results = arithmetic.divide_integers(self._encoder, numerator, denominator)
        if results is None:
            raise _UnsupportedError
        return results


def _domain(text: str) -> Domain:
    domain = parse_domain(text)
    if domain is None:
        raise _UnsupportedError
    return domain


def read_flatzinc(text: str, weights: Floats, name: str) -> FlatZincReading:
    """Read the FlatZinc of the model of that ``name``, for the matrix of these ``weights``."""
    return _Reader(FlatZinc(text), weights, name).read()
