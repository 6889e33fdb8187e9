"""Checks of single settings. Each raises an `InputError` that names the setting and the value."""

import math
import sys
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from mwsdsp.errors import InputError


def flag(field: str) -> str:
    """Return the command-line spelling of a setting."""
    return "--" + field.replace("_", "-")


def validate_integer(name: str, value: Any, minimum: int, maximum: float = math.inf) -> int:
    """Return ``value`` as a plain int, which must lie in this range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    if int(value) > maximum:
        raise InputError(f"{name} must be a whole number of at most {maximum}, not {value!r}")
    return int(value)


def validate_line_count(name: str, value: Any, minimum: int) -> int:
    """Return a number of rows or columns, which must fit an index."""
    return validate_integer(name, value, minimum, sys.maxsize)


def _is_finite_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    size: Any = abs(value)
    return bool(size <= sys.float_info.max)  # This also refuses an integer too large for a float.


def validate_finite(name: str, value: Any, signed: bool = False) -> float:
    """Return ``value`` as a float, which may be negative only if ``signed``."""
    if _is_finite_number(value) and (signed or float(value) >= 0):
        return float(value)
    if signed:
        raise InputError(f"{name} must be a finite number, not {value!r}")
    raise InputError(f"{name} must be a finite number that is not negative, not {value!r}")


def validate_positive(name: str, value: Any) -> float:
    """Return ``value`` as a float above 0."""
    number = validate_finite(name, value, signed=True)
    if number <= 0:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}")
    return number


def check_switch(name: str, value: Any) -> None:
    """Refuse what is not a bool."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse what is not one of the ``choices``, and list them."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; the choices are {', '.join(choices)}")


def validate_choices(name: str, values: Any, choices: Collection[str]) -> tuple[str, ...]:
    """Return a list of at least one of the ``choices`` as a tuple."""
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f"expected a list of {name}s from {', '.join(choices)}, not {values!r}")
    for value in values:
        check_choice(name, value, choices)
    return tuple(values)
