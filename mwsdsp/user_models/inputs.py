"""What a user's model may read: the prepared weights, the labels, and a data file of its own."""

import json
import math
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.reading.data_table import TABLE_NAME, Missing, read_data_table
from mwsdsp.reading.sample_sheet import level_key
from mwsdsp.support.phrases import format_list, quote_value


@dataclass(frozen=True, eq=False)
class ModelInputs:
    """What a model's function gets if it has a parameter named ``inputs``.

    Attributes
    ----------
    weights
        The prepared matrix, which cannot be written to. -inf is a forbidden cell.
    row_labels, column_labels
        The indices as text where the matrix has no labels.
    data
        The content of ``--data`` by name. A table gives a list for each of its columns. Any use of an
        empty cell is refused, so ask `is_missing` first where there may be one.
    """

    weights: Floats
    row_labels: tuple[str, ...]
    column_labels: tuple[str, ...]
    data: Mapping[str, Any]

    @classmethod
    def of(cls, instance: Instance, data: Mapping[str, Any]) -> "ModelInputs":
        """The inputs for a matrix, with the content of a data file."""
        weights = instance.weights.view()
        weights.flags.writeable = False
        row_labels, column_labels = instance.labels(*map(range, weights.shape))
        return cls(weights, row_labels, column_labels, data)

    @staticmethod
    def is_missing(value: Any) -> bool:
        """Whether a value of the ``data`` is an empty cell, None or NaN."""
        return value is None or isinstance(value, Missing) or (isinstance(value, float) and math.isnan(value))


def read_data(path: str) -> dict[str, Any]:
    """The named values in a JSON or TOML file, or the columns of a table."""
    if TABLE_NAME.search(path):
        return read_data_table(path)
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".toml"):
        raise InputError(
            f"cannot tell the format of {path}: a data file ends in .json, .toml, .csv, .tsv, .txt or .xlsx, "
            "or for a MiniZinc model in .dzn"
        )
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
        content = json.loads(text) if suffix == ".json" else tomllib.loads(text)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"cannot read {path}: {error}") from error
    if not isinstance(content, dict):
        raise InputError(f'{path} must give each value a name, as in {{"groups": [1, 1, 2]}}')
    return content


def spelling_warnings(data: Mapping[str, Any], source: str) -> list[str]:
    """Name the words within each value of the ``data`` that look like spellings of one level."""
    warnings = []
    for name, value in data.items():
        spellings: dict[str, list[str]] = {}
        for word in dict.fromkeys(_words_in(value)):
            spellings.setdefault(level_key(word), []).append(word)
        alike = [word for words in spellings.values() if len(words) > 1 for word in words]
        if alike:
            warnings.append(
                f"in {quote_value(name)} of {source}, some values "
                "differ only in case, blanks or a full stop, "
                f"and a model tells them apart: {format_list(alike)}"
            )
    return warnings


def _words_in(value: Any) -> Iterator[str]:
    """The texts in a value, however deeply its lists and tables are nested."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _words_in(list(value.values()))
    elif isinstance(value, list | tuple | set | frozenset):
        for item in value:
            yield from _words_in(item)
    elif hasattr(type(value), "__array__") and np.asarray(value).dtype.kind in "OU":
        yield from _words_in(np.asarray(value).tolist())
