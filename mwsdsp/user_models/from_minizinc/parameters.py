"""Fitting a user's data to the types of the parameters that a MiniZinc model declares."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mwsdsp.errors import InputError

#: What a value of each simple type must be.
SIMPLE_TYPES = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a finite number",
    "string": "text",
}

#: MiniZinc's JSON parser silently turns an integer past this into another.
LARGEST_IN_JSON = 2**31 - 1

#: The characters of a value that a message quotes.
QUOTED_LENGTH = 40


def fit_value(value: Any, declared: Mapping[str, Any], name: str) -> Any:
    """Return ``value`` as the type in MiniZinc's description of a parameter, or raise an `InputError`."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if declared.get("dim", 0):
        return _fit_array(value, declared, name)
    empty_cell = getattr(value, "place", None)
    if empty_cell or value is None or (isinstance(value, float) and math.isnan(value)):
        if declared.get("optional"):
            return None
        if empty_cell:
            name = f"{name} ({empty_cell})"
        raise InputError(f"{name} has no value; fill it in, or declare the parameter with opt")
    if isinstance(value, Mapping) and (declared.get("set") or "e" in value):
        return value  # This is MiniZinc's own notation for sets and enums.
    if declared.get("set"):
        return _fit_set(value, declared, name)
    if declared["type"] in SIMPLE_TYPES:
        return _fit_simple(value, declared, name)
    return value


def _fit_array(value: Any, declared: Mapping[str, Any], name: str) -> list[Any]:
    if not isinstance(value, list | tuple | range):
        raise InputError(f"{name} must be a list, not {_describe(value)}")
    inner = {**declared, "dim": declared["dim"] - 1}
    items = [fit_value(item, inner, f"{name}[{index}]") for index, item in enumerate(value, 1)]
    if inner["dim"] and len({len(item) for item in items}) > 1:
        raise InputError(f"the lists in {name} differ in length")
    return items


def _fit_set(value: Any, declared: Mapping[str, Any], name: str) -> Any:
    if not isinstance(value, list | tuple | range | set | frozenset):
        raise InputError(f"{name} must be a list or a set, not {_describe(value)}")
    members = _fit_array(list(value), {**declared, "set": False, "dim": 1}, name)
    if any(isinstance(member, str | Mapping) for member in members):
        return members
    return {"set": members}


def _fit_simple(value: Any, declared: Mapping[str, Any], name: str) -> Any:
    is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    match declared["type"]:
        case "bool" if is_number and value in (0, 1):
            return bool(value)
        case "int" if is_number and value == int(value):
            if abs(value) > LARGEST_IN_JSON:
                raise InputError(f"{name} is {value}, past 32 bits; use larger units or a float parameter")
            return int(value)
        case "int" if isinstance(value, str) and declared.get("may_be_enum"):
            return value
        case "float" if is_number:
            return float(value)
        case "string" if isinstance(value, str | int):  # Labels may look like whole numbers.
            return str(value)
    raise InputError(f"{name} must be {SIMPLE_TYPES[declared['type']]}, not {_describe(value)}")


def _describe(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "a list"
    return repr(value)[:QUOTED_LENGTH]


def size_assertions(value: Any, declared: Mapping[str, Any], name: str) -> str:
    """Return items that hold a table to its shape. MiniZinc would reshape any with as many cells."""
    dimensions = declared.get("dim", 0)
    if dimensions < 2:
        return ""
    items = ""
    for dimension in range(1, dimensions + 1):
        if not value:
            break
        size = f"card(index_set_{dimension}of{dimensions}({name}))"
        fault = f"`{name}' needs \\({size}) entries in dimension {dimension}, but has {len(value)}"
        items += f'constraint assert({size} = {len(value)}, "{fault}");\n'
        value = value[0]
    return items
