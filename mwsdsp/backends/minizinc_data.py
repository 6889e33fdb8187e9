"""Writing values as a MiniZinc data file."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np


def data_text(values: Mapping[str, Any], suffix: str = ".json") -> str:
    """Return a data file. JSON has one line for each value, after the first. A ``.dzn`` takes no enums."""
    if suffix == ".dzn":
        return "".join(f"{name} = {_literal(value, is_dzn=True)};\n" for name, value in values.items())
    lines = [f'"{name}": {_literal(value, is_dzn=False)}' for name, value in values.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _literal(value: Any, is_dzn: bool) -> str:
    match value:
        case float():
            text = repr(float(value))
            if "e" in text:  # The JSON parser knows no exponents.
                return np.format_float_positional(value, trim="0")
            return text
        case bool() | str() | None:
            return json.dumps(value, ensure_ascii=False)  # Old versions do not read escaped letters.
        case int():
            return str(int(value))
        case set() if is_dzn:
            return "{" + _listed(sorted(value), is_dzn) + "}"
        case [list(), *_] if is_dzn:
            return "[|\n" + " |\n".join("  " + _listed(row, is_dzn) for row in value) + " |]"
        case list() | tuple():
            return "[" + _listed(value, is_dzn) + "]"
        case Mapping():
            return "{" + ", ".join(f'"{key}": {_literal(item, is_dzn)}' for key, item in value.items()) + "}"
    from minizinc.json import MZNJSONEncoder

    return _literal(MZNJSONEncoder().default(value), is_dzn)


def _listed(items: Any, is_dzn: bool) -> str:
    return ", ".join([_literal(item, is_dzn) for item in items])
