"""Describing the form that JSON content must have, and naming the first place where it departs from that."""

import math
import reprlib
import sys
from collections.abc import Callable, Mapping
from typing import Any

#: A check of a value at a place such as ``input.notes[2]``. It raises a `ValueError` that names the place.
Form = Callable[[Any, str], None]


def scalar(description: str, fits: Callable[[Any], bool]) -> Form:
    """Return the form of a value that ``fits``. An error says that it is not the ``description``."""

    def check(value: Any, place: str) -> None:
        if not fits(value):
            raise ValueError(f"{place} is {reprlib.repr(value)}, not {description}")

    return check


def number(description: str, minimum: float, maximum: float) -> Form:
    """Return the form of a number in this range. An integer must also fit a float."""

    def fits(value: Any) -> bool:
        is_number = isinstance(value, float) or (type(value) is int and abs(value) <= sys.float_info.max)
        return is_number and minimum <= value <= maximum

    return scalar(description, fits)


def integer(minimum: int, maximum: float = sys.maxsize) -> Form:
    """Return the form of an integer in this range."""

    def fits(value: Any) -> bool:
        return type(value) is int and minimum <= value <= maximum

    if maximum < sys.maxsize:
        return scalar(f"a whole number from {minimum} to {maximum}", fits)
    return scalar(f"a whole number of at least {minimum}", fits)


def one_of(*choices: str) -> Form:
    """Return the form of one of these words."""
    return scalar(" or ".join(choices), lambda value: value in choices)


def or_null(form: Form) -> Form:
    """Return the form of a value that is null or has this ``form``."""

    def check(value: Any, place: str) -> None:
        if value is not None:
            form(value, place)

    return check


def list_of(form: Form, length: int | None = None, may_be_empty: bool = True) -> Form:
    """Return the form of a list whose items all have one ``form``."""

    def check(value: Any, place: str) -> None:
        _LIST(value, place)
        if length is not None and len(value) != length:
            raise ValueError(f"the length of {place} is {len(value)}, not {length}")
        if not value and not may_be_empty:
            raise ValueError(f"{place} is empty")
        for index, item in enumerate(value):
            form(item, f"{place}[{index}]")

    return check


def table_of(form: Form) -> Form:
    """Return the form of a table with any names, whose values all have one ``form``."""

    def check(value: Any, place: str) -> None:
        _TABLE(value, place)
        for name, item in value.items():
            form(item, f"{place}[{reprlib.repr(name)}]")

    return check


def record(required: Mapping[str, Form], optional: Mapping[str, Form] | None = None) -> Form:
    """Return the form of a table with these fields, which may have others too."""
    forms = dict(required)
    if optional:
        forms.update(optional)

    def check(value: Any, place: str) -> None:
        _TABLE(value, place)
        for name, form in forms.items():
            if name in value:
                form(value[name], _field_place(place, name))
            elif name in required:
                raise ValueError(f"{place or 'it'} has no {name}")

    return check


def _field_place(place: str, name: str) -> str:
    """Return the place of a field of the table at ``place``, which is empty for the outermost table."""
    if place:
        return f"{place}.{name}"
    return name


_LIST = scalar("a list", lambda value: isinstance(value, list | tuple))
_TABLE = scalar("a table", lambda value: isinstance(value, Mapping))

TEXT = scalar("text", lambda value: isinstance(value, str))
SWITCH = scalar("true or false", lambda value: isinstance(value, bool))
NUMBER = number("a number", -math.inf, math.inf)
FINITE = number("a finite number", -sys.float_info.max, sys.float_info.max)
