"""Reading FlatZinc into a `System`, as far as it is linear in the lines, the cells and its own variables."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

from mwsdsp.backends.minizinc_floats import ARGUMENT, COMPARES, SENSES, with_our_comparisons
from mwsdsp.user_models.from_minizinc.standalone import LINES, VALUE
from mwsdsp.user_models.system import COUNT, System, SystemBuilder, variable_slices

ARRAY = re.compile(r"^array \[[^\]]*\] of [^:]*: (\w+)[^=\n]*= *(\[.*\]);$", re.MULTILINE)
VARIABLE = re.compile(r"^var ([^:]+): (\w+)[^=\n]*?(?:= *([^;\n]+))?;$", re.MULTILINE)
CONSTRAINT = re.compile(r"^constraint (\w+)\(([^()]*)\)(?:.*defines_var\((\w+)\))?", re.MULTILINE)
NUMBER = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?")

DENIED = {"le": "gt", "lt": "ge", "eq": "ne", "ne": "eq"}

#: A sum of terms, by the place of each variable. The constant is the coefficient of the count.
Sum = dict[int, float]

#: The name of a constraint, its arguments, and the variable that it defines, if any.
Constraint = tuple[str, list[Any], str]


class _NotLinearError(Exception):
    pass


def _added(terms: Iterable[tuple[float, Sum]]) -> Sum:
    total: Sum = defaultdict(float)
    for factor, each in terms:
        for place, coefficient in each.items():
            total[place] += factor * coefficient
    return total


def _listed(argument: str | list[str]) -> list[str]:
    return [argument] if isinstance(argument, str) else argument


def _negated(truth: Sum) -> Sum:
    return _added([(1, {COUNT: 1}), (-1, truth)])


class _Reader:
    """A variable that is a linear function of others, or a row times columns, is replaced by that."""

    def __init__(self, text: str, shape: tuple[int, ...], name: str) -> None:
        self.builder, self.is_whole, self._name = SystemBuilder(shape, for_each=True), True, name
        self.terms: System | None = None
        self._first_own = variable_slices(shape).auxiliary.start
        self._arrays = dict(ARRAY.findall(text))
        variables = VARIABLE.findall(text)
        self._domains = {variable: domain for domain, variable, _ in variables}
        self._sums: dict[str, Sum] = {"true": {COUNT: 1}, "false": {}}
        self._aliases: dict[str, str] = {}
        self._own: set[str] = set()
        self._ranges: dict[int, tuple[float, float, bool]] = {COUNT: (1, 1, True)}
        self._constraints: list[Constraint] = [
            ("int_eq", [variable, value], "") for _, variable, value in variables if value
        ]
        for kind, listed, defined in CONSTRAINT.findall(text):
            arguments: list[Any] = list(map(self._argument, ARGUMENT.findall(listed)))
            is_cast = kind in ("bool2int", "int2float")
            if is_cast and arguments[1] in self._domains and arguments[1] not in self._aliases:
                self._aliases[arguments[1]] = arguments[0]
            else:
                self._constraints.append((kind, arguments, defined))

    def _argument(self, text: str) -> str | list[str]:
        text = self._arrays.get(text.strip(), text.strip())
        return re.findall(r"[^,\s]+", text[1:-1]) if text.startswith("[") else text

    def _root(self, name: str) -> str:
        while name in self._aliases:
            name = self._aliases[name]
        return name

    def _is_open(self, name: str) -> bool:
        return (root := self._root(name)) in self._domains and root not in self._sums

    def _sum(self, name: str) -> Sum:
        if self._is_open(name := self._root(name)):
            self._sums[name] = self._new(*self._range(name))
            self._own.add(name)
        if name not in self._sums and not NUMBER.fullmatch(name):
            raise _NotLinearError
        return self._sums[name] if name in self._sums else {COUNT: float(name)}

    def _new(self, low: float, high: float, is_integer: bool) -> Sum:
        self._ranges[place := self.builder.add_auxiliary(low, high, is_integer)] = low, high, is_integer
        return {place: 1.0}

    def _range(self, name: str) -> tuple[float, float, bool]:
        """The ends of a variable's domain, and whether it is of integers."""
        domain = self._domains[name]
        if domain in ("bool", "int", "float"):
            return (0, 1, True) if domain == "bool" else (-math.inf, math.inf, domain == "int")
        low, dots, high = domain.partition("..")
        if not (dots and NUMBER.fullmatch(low) and NUMBER.fullmatch(high)):
            self.is_whole = False  # A set, or a domain with holes.
            return -math.inf, math.inf, False
        return float(low), float(high), not re.search(r"[.eE]", low + high)

    def _product(self, first: Sum, second: Sum) -> Sum:
        total: Sum = defaultdict(float)
        for place, factor in first.items():
            for other, coefficient in second.items():
                if (product := self.builder.product(place, other)) is None:
                    raise _NotLinearError
                total[product] += factor * coefficient
        return total

    def _equate(self, name: str, value: Sum) -> None:
        if self._is_open(name):
            self._sums[self._root(name)] = value
        else:
            self._require([(1, self._sum(name)), (-1, value)], 0, 0)

    def _require(self, terms: Iterable[tuple[float, Sum]], lower: float, upper: float) -> None:
        self.builder.require(_added(terms), lower, upper, self._name)

    def _compare(self, sense: str, excess: Sum, truth: Sum) -> None:
        """If ``truth`` is 1, the ``excess`` stands to 0 as the ``sense`` says."""
        if not any(truth.values()):
            return
        opposite = _added([(-1, excess)])
        match sense:
            case "le" | "lt":
                self._keep_down(excess, truth, is_strict=sense == "lt")
            case "ge" | "gt":
                self._keep_down(opposite, truth, is_strict=sense == "gt")
            case "eq":
                self._keep_down(excess, truth, is_strict=False)
                self._keep_down(opposite, truth, is_strict=False)
            case "ne":
                is_below, is_above = self._new(0, 1, True), self._new(0, 1, True)
                self._keep_down(excess, is_below, is_strict=True)
                self._keep_down(opposite, is_above, is_strict=True)
                self._require([(1, is_below), (1, is_above), (-1, truth)], 0, 0)

    def _keep_down(self, excess: Sum, truth: Sum, is_strict: bool) -> None:
        ranges = [(each, *self._ranges.get(place, (0, 1, True))) for place, each in excess.items() if each]
        if is_strict and not all(is_integer for *_, is_integer in ranges):
            self.is_whole = is_strict = False  # No closed set is all the reals below a limit.
        if any((falsity := _negated(truth)).values()):
            most = sum(max(each * low, each * high) for each, low, high, _ in ranges)
            if not math.isfinite(most):
                raise _NotLinearError
            # A round number keeps the coefficients short decimals. It must exceed the most, not tie with it.
            least = min((abs(each) for each, *_ in ranges), default=1.0)
            excess = _added([(1, excess), (-float(f"{1.1 * max(most, least):.1e}"), falsity)])
        terms = {place: each for place, each in excess.items() if place != COUNT}
        self.builder.require(terms, -math.inf, -excess.get(COUNT, 0), self._name, strict=is_strict)

    def _take(self, kind: str, arguments: list[Any], defined: str) -> None:
        match kind.split("_"), arguments:
            case _, [number, factors, names, limit, truth, is_iff] if kind == COMPARES:
                terms = [*zip(map(float, factors), names, strict=True), (-1.0, limit)]
                excess = _added((factor, self._sum(name)) for factor, name in terms)
                self._compare(sense := SENSES[int(number)], excess, self._sum(truth))
                if is_iff == "true":
                    self._compare(DENIED[sense], excess, _negated(self._sum(truth)))
            case ["int" | "float" | "bool", "lin", "le" | "eq" as sense], [factors, names, limit]:
                terms = [*zip(map(float, factors), names, strict=True), (-1.0, limit)]
                sign = sum(factor for factor, name in terms if name == defined)
                if sense == "eq" and abs(sign) == 1 and self._is_open(defined):
                    rest = [(-sign * factor, self._sum(name)) for factor, name in terms if name != defined]
                    self._equate(defined, _added(rest))
                else:
                    sums = [(factor, self._sum(name)) for factor, name in terms]
                    self._require(sums, 0 if sense == "eq" else -math.inf, 0)
            case (["int" | "float" | "bool", "eq"] | ["bool2int"] | ["int2float"], [first, second]):
                self._require([(1, self._sum(first)), (-1, self._sum(second))], 0, 0)
            case ["int" | "float" | "bool", "le"], [first, second]:
                self._require([(1, self._sum(first)), (-1, self._sum(second))], -math.inf, 0)
            case ["int" | "float", "times"], [first, second, product]:
                self._equate(product, self._product(self._sum(first), self._sum(second)))
            case ["array", "bool", "and"], [names, truth]:
                self._equate(truth, reduce(self._product, map(self._sum, names), self._sum("true")))
            case ["bool", "not"], [name, opposite]:
                self._equate(opposite, _negated(self._sum(name)))
            case ["array", "bool", "or"], [names, "true"]:
                self._take("bool_clause", [names, []], "")
            case ["bool", "clause"], [names, denied]:
                truths = [*map(self._sum, names), *map(_negated, map(self._sum, denied))]
                self._require([(1, each) for each in truths], 1, math.inf)
            case _:
                raise _NotLinearError

    def _keep_domain(self, name: str) -> None:
        """MiniZinc states many a constraint as nothing but the domain of a variable."""
        terms = self._sum(name)
        low, high, _ = self._range(name)
        if max(terms, default=0) < self._first_own:
            constant, factors = terms.get(COUNT, 0), [each for place, each in terms.items() if place != COUNT]
            low = -math.inf if constant + sum(each for each in factors if each < 0) >= low else low
            high = math.inf if constant + sum(each for each in factors if each > 0) <= high else high
        self.builder.require(terms, low, high, self._name)

    def _in_order(self) -> list[Constraint]:
        """The definitions, each after those of the floats that it needs, and then all else."""
        definitions = [each for each in self._constraints if each[2]]
        floats = {each[2]: at for at, each in enumerate(definitions) if each[0].startswith("float")}
        needs = {
            at: {floats[name] for each in definitions[at][1] for name in _listed(each) if name in floats}
            - {at}
            for at in floats.values()
        }
        order = [at for at in range(len(definitions)) if at not in needs]
        try:
            order += TopologicalSorter(needs).static_order()
        except CycleError:
            order += needs
        return [definitions[at] for at in order] + [each for each in self._constraints if not each[2]]

    def read(self) -> None:
        """Take in the lines, then the definitions, then all else."""
        for kind, arguments, _ in self._constraints:
            # The compiler merges equal lines. A column then stands for all, so that the rows stay apart.
            for place, name in reversed(list(enumerate(arguments[0] if kind == LINES else ()))):
                self._equate(name, {self.builder.row(0) + place: 1.0})
        for kind, arguments, defined in self._in_order():
            try:
                if kind.startswith(VALUE):
                    self.terms = self.builder.maximise(self._sum(arguments[0]))
                elif kind != LINES:
                    self._take(kind, arguments, defined)
            except _NotLinearError:
                self.is_whole = False
        for name in self._domains:
            self._sum(name)
            if name not in self._own:
                self._keep_domain(name)


def read_flatzinc(text: str, shape: tuple[int, ...], name: str) -> tuple[System, bool, System | None]:
    """What the FlatZinc of a model asks of each submatrix, whether that is all, and its objective."""
    reader = _Reader(with_our_comparisons(text), shape, name)
    reader.read()
    return reader.builder.build(), reader.is_whole, reader.terms
