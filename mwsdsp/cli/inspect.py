"""The command ``mwsdsp inspect``, which shows how a file is read."""

import argparse
import json
import math
from typing import Any

import numpy as np
from tabulate import tabulate

from mwsdsp.blocks import Floats
from mwsdsp.cli import EXIT_SUCCESS
from mwsdsp.cli.input_flags import (
    add_preparation_arguments,
    add_reading_arguments,
    build_preparation,
    build_read_options,
)
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.preparation import Prepared, prepare
from mwsdsp.reading import read_matrix
from mwsdsp.support import limits
from mwsdsp.support.phrases import format_count
from mwsdsp.support.sparse_storage import kept_cells, stored_entries, to_dense

#: The preview shows this many rows and columns.
PREVIEW_SIZE = 5

#: A label in the preview has at most this many characters.
PREVIEW_LABEL_LENGTH = 16

ELLIPSIS = "..."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("file", metavar="FILE", help="a matrix file, a 10x folder, or - for standard input")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with all labels")
    add_reading_arguments(parser)
    add_preparation_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Read the file, describe it and return the exit status."""
    preparation = build_preparation(args)
    matrix = read_matrix(args.file, build_read_options(args))

    n_rows, n_columns = matrix.shape
    n_kept_rows = min(n_rows, preparation.top_rows or n_rows)
    prepared = None
    if n_kept_rows * n_columns <= limits.MAX_CELLS:
        prepared = prepare(matrix, preparation)

    facts = _collect_facts(matrix, prepared)
    if args.json:
        print(json.dumps(facts, allow_nan=False))
    else:
        print(_describe_matrix(matrix, facts))
    return EXIT_SUCCESS


def _collect_facts(matrix: LabelledMatrix, prepared: Prepared | None) -> dict[str, Any]:
    """Return the figures of the matrix as read. ``prepared`` is None if the matrix is too large to solve."""
    cells = matrix.stored
    notes = matrix.notes
    n_missing = int(np.count_nonzero(np.isnan(stored_entries(cells))))
    if prepared and math.prod(matrix.shape) > limits.MAX_CELLS:
        cells = cells[prepared.stored.rows]
        notes += ("Only the rows that --top-rows keeps can be held, so the figures are theirs.",)
    values = stored_entries(cells)
    if values.size < math.prod(cells.shape):
        # A sparse matrix does not store its zeros, which count for the minimum and the maximum.
        values = np.append(values, 0.0)

    if prepared:
        n_positive = int(np.count_nonzero(kept_cells(prepared.stored) > 0))
        warnings = list(prepared.warnings)
    else:
        n_positive = None
        warnings = [
            f"over {limits.MAX_CELLS:,} cells cannot be solved at once; keep fewer rows with --top-rows"
        ]

    return {
        "source": matrix.source,
        "shape": list(matrix.shape),
        "missing": n_missing,
        "forbidden": int(np.count_nonzero(values == -np.inf)),
        **_summarise_values(values),
        "positive_weights": n_positive,
        "notes": notes,
        "warnings": warnings,
        "row_labels": matrix.row_labels,
        "column_labels": matrix.column_labels,
    }


def _summarise_values(values: Floats) -> dict[str, float | None]:
    """Return the sum, the minimum and the maximum of the finite values."""
    is_finite = np.isfinite(values)
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            "sum": _to_json_number(values.sum(where=is_finite)),
            "min": _to_json_number(values.min(where=is_finite, initial=np.inf)),
            "max": _to_json_number(values.max(where=is_finite, initial=-np.inf)),
        }


def _to_json_number(value: float) -> float | None:
    """Return the value, or None if JSON cannot hold it."""
    if math.isfinite(value):
        return float(value)
    return None


def _describe_matrix(matrix: LabelledMatrix, facts: dict[str, Any]) -> str:
    n_rows, n_columns = facts["shape"]
    figures = [f"{name} {facts[name]:.10g}" for name in ("min", "max", "sum") if facts[name] is not None]
    figures.append(f"{facts['missing']:,} missing")
    figures.append(f"{facts['forbidden']:,} forbidden")

    lines = [f"{matrix.source}: {format_count(n_rows, 'row')} x {format_count(n_columns, 'column')}"]
    lines.append(", ".join(figures))
    if facts["positive_weights"] is not None:
        lines.append(f"{format_count(facts['positive_weights'], 'cell')} of positive weight")
    lines += ["", _format_preview(matrix), ""]
    lines += facts["notes"]
    lines += [f"Warning: {warning}" for warning in facts["warnings"]]
    return "\n".join(lines).rstrip()


def _format_preview(matrix: LabelledMatrix) -> str:
    """Return the top left corner of the matrix, as aligned lines."""
    corner = to_dense(matrix.stored[:PREVIEW_SIZE, :PREVIEW_SIZE])
    table = [[f"{value:.6g}" for value in row] for row in corner]
    if matrix.row_labels:
        for label, row in zip(matrix.row_labels, table, strict=False):
            row.insert(0, _shorten_label(label))
    if matrix.column_labels:
        header = [_shorten_label(label) for label in matrix.column_labels[:PREVIEW_SIZE]]
        if matrix.row_labels:
            header.insert(0, "")
        table.insert(0, header)
    return tabulate(table, tablefmt="plain", stralign="right", disable_numparse=True)


def _shorten_label(label: str) -> str:
    """Return a label cut to the preview's width, without characters that would control the terminal."""
    text = "".join(character if character.isprintable() else "?" for character in label)
    if len(text) <= PREVIEW_LABEL_LENGTH:
        return text
    return text[: PREVIEW_LABEL_LENGTH - len(ELLIPSIS)] + ELLIPSIS
