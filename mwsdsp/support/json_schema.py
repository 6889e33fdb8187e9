"""Describing the form that JSON content must have, and naming the first place where it departs from that."""

import math
import reprlib
import sys
from collections.abc import Callable, Mapping
from typing import Any

#: A check of a value at a place such as ``input.notes[2]``. It raises a `ValueError` that names the place.
Form = Callable[[Any, str], None]


def single(description: str, fits: Callable[[Any], bool]) -> Form:
    """A value that ``fits``."""

    def check(value: Any, place: str) -> None:
        if not fits(value):
            raise ValueError(f"{place} is {reprlib.repr(value)}, not {description}")

    return check


def number(description: str, least: float, most: float) -> Form:
    """A number in this range. A whole number must also fit a float."""

    def fits(value: Any) -> bool:
        is_number = isinstance(value, float) or (type(value) is int and abs(value) <= sys.float_info.max)
        return is_number and least <= value <= most

    return single(description, fits)


def whole(least: int, most: float = sys.maxsize) -> Form:
    """A whole number in this range."""
    span = f"from {least} to {most}" if most < sys.maxsize else f"of at least {least}"
    return single(f"a whole number {span}", lambda value: type(value) is int and least <= value <= most)


def one_of(*choices: str) -> Form:
    """One of these words."""
    return single(" or ".join(choices), lambda value: value in choices)


def or_null(form: Form) -> Form:
    """That form, or null."""
    return lambda value, place: None if value is None else form(value, place)


def list_of(form: Form, length: int | None = None, may_be_empty: bool = True) -> Form:
    """A list whose items all have one form."""

    def check(value: Any, place: str) -> None:
        _LIST(value, place)
        if length not in (None, len(value)):
            raise ValueError(f"the length of {place} is {len(value)}, not {length}")
        if not (value or may_be_empty):
            raise ValueError(f"{place} is empty")
        for index, item in enumerate(value):
            form(item, f"{place}[{index}]")

    return check


def table_of(form: Form) -> Form:
    """A table with any names, whose values all have one form."""

    def check(value: Any, place: str) -> None:
        _TABLE(value, place)
        for name, item in value.items():
            form(item, f"{place}[{reprlib.repr(name)}]")

    return check


def record(required: Mapping[str, Form], optional: Mapping[str, Form] | None = None) -> Form:
    """A table with these fields. It may have others."""
    forms = {**required, **(optional or {})}

    def check(value: Any, place: str) -> None:
        _TABLE(value, place)
        for name, form in forms.items():
            if name in value:
                form(value[name], f"{place}.{name}" if place else name)
            elif name in required:
                raise ValueError(f"{place or 'it'} has no {name}")

    return check


_LIST = single("a list", lambda value: isinstance(value, list | tuple))
_TABLE = single("a table", lambda value: isinstance(value, Mapping))

TEXT = single("text", lambda value: isinstance(value, str))
SWITCH = single("true or false", lambda value: isinstance(value, bool))
NUMBER = number("a number", -math.inf, math.inf)
FINITE = number("a finite number", -sys.float_info.max, sys.float_info.max)
