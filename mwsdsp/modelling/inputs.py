"""What a user's model may read: the prepared weights, the labels, and a data file of its own."""

import csv
import io
import json
import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance

DELIMITERS = {".csv": ",", ".tsv": "\t"}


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
        The content of ``--data`` by name. A CSV or TSV file gives a list for each of its columns.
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


def read_data(path: str) -> dict[str, Any]:
    """The named values in a JSON, TOML, CSV or TSV file."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".toml", *DELIMITERS):
        raise InputError(
            f"cannot tell the format of {path}: a data file ends in .json, .toml, .csv or .tsv, "
            "or for a MiniZinc model in .dzn"
        )
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
        if suffix in DELIMITERS:
            return _columns(text, DELIMITERS[suffix])
        content = json.loads(text) if suffix == ".json" else tomllib.loads(text)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    if not isinstance(content, dict):
        raise InputError(f'{path} must give each value a name, as in {{"groups": [1, 1, 2]}}')
    return content


def _columns(text: str, delimiter: str) -> dict[str, list[Any]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter)
    lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if any(cells)]
    if not lines:
        raise ValueError("it is empty")
    (_, header), *body = lines
    if len(set(header)) < len(header):
        raise ValueError("its first line names a column twice")
    for number, cells in body:
        if len(cells) != len(header):
            raise ValueError(f"line {number} has {len(cells)} fields, but the first has {len(header)}")
    return {name: _typed([cells[place] for _, cells in body]) for place, name in enumerate(header)}


def _typed(cells: list[str]) -> list[Any]:
    """Whole numbers if all cells are, else finite numbers if all are, else the text."""
    for kind in (int, float):
        try:
            numbers = [kind(cell) for cell in cells if "_" not in cell]  # Python reads 1_2 as 12.
        except ValueError:
            continue
        if len(numbers) == len(cells) and all(map(math.isfinite, numbers)):
            return numbers
    return cells
