"""Parsing FlatZinc, the list of variables and simple constraints into which MiniZinc compiles a model."""

import functools
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from mwsdsp.backends.minizinc_floats import ARGUMENT

ARRAY = re.compile(r"^array \[[^\]]*\] of [^:]*: (\w+)[^=\n]*= *(\[.*\]);$", re.MULTILINE)
VARIABLE = re.compile(r"^var ([^:]+): (\w+)[^=;\n]*(?:= *([^;\n]+))?;$", re.MULTILINE)
CONSTRAINT = re.compile(r"^constraint (\w+)\(([^()]*)\)(?:[^\n]*defines_var\((\w+)\))?", re.MULTILINE)

#: The constraints that only give a value another type.
CASTS = ("bool2int", "int2float")


class Domain(NamedTuple):
    """A set of numbers, as the intervals that make it up, in ascending order."""

    intervals: tuple[tuple[float, float], ...]
    is_integer: bool

    @property
    def low(self) -> float:
        """The least number."""
        return self.intervals[0][0]

    @property
    def high(self) -> float:
        """The greatest number."""
        return self.intervals[-1][1]


class Constraint(NamedTuple):
    """One constraint of a FlatZinc model.

    Attributes
    ----------
    arguments
        Each is the text of a name, a number or a set, or a list of those.
    defined
        The variable that the compiler says it defines, or no text.
    position
        How many constraints come before it.
    """

    kind: str
    arguments: list[Any]
    defined: str
    position: int


@functools.lru_cache(maxsize=4096)
def parse_domain(text: str) -> Domain | None:
    """Return the set of numbers that a domain or a set literal states, or None if it is something else."""
    if text == "bool":
        return Domain(((0.0, 1.0),), True)
    if text in ("int", "float"):
        return Domain(((-math.inf, math.inf),), text == "int")
    is_integer = not re.search(r"\d\.\d|\d[eE]", text)
    try:
        if text.startswith("{"):
            return Domain(_runs(map(float, re.findall(r"[^{},\s]+", text)), is_integer), is_integer)
        low, high = map(float, text.split(".."))
    except ValueError:
        return None
    return Domain(((low, high),), is_integer)


def _runs(members: Iterable[float], is_integer: bool) -> tuple[tuple[float, float], ...]:
    """Return the intervals of consecutive integers. Each real number is an interval of its own."""
    runs: list[tuple[float, float]] = []
    for member in sorted(members):
        if is_integer and runs and runs[-1][1] + 1 == member:
            runs[-1] = (runs[-1][0], member)
        else:
            runs.append((member, member))
    return tuple(runs)


class FlatZinc:
    """A parsed model.

    Attributes
    ----------
    domains
        The text of each variable's domain.
    aliases
        For a variable that is another under a new name or type, the name of that one, or its value.
    """

    def __init__(self, text: str) -> None:
        self.domains: dict[str, str] = {}
        self.aliases: dict[str, str] = {}
        self.constraints: list[Constraint] = []
        self._arrays = dict(ARRAY.findall(text))
        for domain, name, value in VARIABLE.findall(text):
            self.domains[name] = domain
            if value:
                self.aliases[name] = value.strip()
        for position, (kind, listed, defined) in enumerate(CONSTRAINT.findall(text)):
            arguments = [self._parse_argument(argument) for argument in ARGUMENT.findall(listed)]
            if kind in CASTS and self._can_be_alias(arguments[1], arguments[0]):
                self.aliases[arguments[1]] = arguments[0]
            else:
                self.constraints.append(Constraint(kind, arguments, defined, position))

    def original_of(self, name: str) -> str:
        """Return the variable or the value for which a name stands in the end."""
        while name in self.aliases:
            name = self.aliases[name]
        return name

    def _can_be_alias(self, name: str, original: str) -> bool:
        return name in self.domains and name not in self.aliases and self.original_of(original) != name

    def _parse_argument(self, text: str) -> Any:
        text = text.strip()
        text = self._arrays.get(text, text)
        if not text.startswith("["):
            return text
        if text == "[]":
            return []
        return text[1:-1].replace(" ", "").split(",")
