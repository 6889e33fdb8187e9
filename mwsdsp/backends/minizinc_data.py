"""Values for MiniZinc's parameters: fitted to the types that a model declares, and written as a data file."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mwsdsp.errors import InputError

KINDS = {"bool": "true or false", "int": "a whole number", "float": "a finite number", "string": "text"}

#: MiniZinc's JSON parser turns a whole number past this into another, without a word.
LARGEST_IN_JSON = 2**31 - 1


def data_text(values: Mapping[str, Any], suffix: str = ".json") -> str:
    """A data file. As ``.json`` it has one line for each value, after the first. ``.dzn`` takes no enums."""
    if suffix == ".dzn":
        return "".join(f"{name} = {_literal(value, True)};\n" for name, value in values.items())
    return (
        "{\n" + ",\n".join(f'"{name}": {_literal(value, False)}' for name, value in values.items()) + "\n}\n"
    )


def _literal(value: Any, is_dzn: bool) -> str:
    match value:
        case float():  # The JSON parser knows no exponents.
            text = repr(float(value))
            return np.format_float_positional(value, trim="0") if "e" in text else text
        case bool() | str() | None:
            return json.dumps(value, ensure_ascii=False)  # Old versions do not read escaped letters.
        case int():
            return str(int(value))
        case set() if is_dzn:
            return "{" + _literal(sorted(value), True)[1:-1] + "}"
        case [list(), *_] if is_dzn:
            return "[|\n" + " |\n".join("  " + _literal(row, True)[1:-1] for row in value) + " |]"
        case list() | tuple():
            return "[" + ", ".join([_literal(each, is_dzn) for each in value]) + "]"
        case Mapping():
            return "{" + ", ".join(f'"{key}": {_literal(each, is_dzn)}' for key, each in value.items()) + "}"
    from minizinc.json import MZNJSONEncoder

    return _literal(MZNJSONEncoder().default(value), is_dzn)


def fitted(value: Any, declared: Mapping[str, Any], name: str) -> Any:
    """``value`` as the type that MiniZinc's description of a parameter asks for, or an `InputError`."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if depth := declared.get("dim", 0):
        if not isinstance(value, list | tuple | range):
            raise InputError(f"{name} must be a list, not {_shown(value)}")
        inner = {**declared, "dim": depth - 1}
        items = [fitted(each, inner, f"{name}[{at}]") for at, each in enumerate(value, 1)]
        if depth > 1 and len({len(each) for each in items}) > 1:
            raise InputError(f"the lists in {name} differ in length")
        return items
    if place := getattr(value, "place", None):
        value, name = None, f"{name} ({place})"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        if declared.get("optional"):
            return None
        raise InputError(f"{name} has no value; fill it in, or declare the parameter with opt")
    if isinstance(value, Mapping) and (declared.get("set") or declared["type"] not in KINDS or "e" in value):
        return value  # MiniZinc's own notation for sets, enums and records.
    if declared.get("set"):
        if not isinstance(value, list | tuple | range | set | frozenset):
            raise InputError(f"{name} must be a list or a set, not {_shown(value)}")
        members = fitted(list(value), {**declared, "set": False, "dim": 1}, name)
        return members if any(isinstance(each, str | Mapping) for each in members) else {"set": members}
    return _single(value, declared, name) if declared["type"] in KINDS else value


def size_assertions(value: Any, declared: Mapping[str, Any], name: str) -> str:
    """Items that hold a table to its shape. MiniZinc would fold any table with as many cells into it."""
    items: list[str] = []
    depth = declared.get("dim", 0)
    while depth > 1 and len(items) < depth and value:
        size = f"card(index_set_{len(items) + 1}of{depth}({name}))"
        fault = f"`{name}' needs \\({size}) entries in dimension {len(items) + 1}, but has {len(value)}"
        items.append(f'constraint assert({size} = {len(value)}, "{fault}");\n')
        value = value[0]
    return "".join(items)


def _single(value: Any, declared: Mapping[str, Any], name: str) -> Any:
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
    raise InputError(f"{name} must be {KINDS[declared['type']]}, not {_shown(value)}")


def _shown(value: Any) -> str:
    return "a list" if isinstance(value, list | tuple) else repr(value)[:40]
