"""``mwsdsp inspect``: show how a file is read."""

import argparse
import json
import math
from typing import Any

import numpy as np
from tabulate import tabulate

from mwsdsp.cli.input_flags import (
    add_preparation_arguments,
    add_reading_arguments,
    preparation_from,
    reading_from,
)
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.preparation import Prepared, prepare
from mwsdsp.reading import read_matrix
from mwsdsp.support import limits
from mwsdsp.support.phrases import counted
from mwsdsp.support.sparse_storage import dense, entries, in_play

PREVIEW_SIZE = 5
PREVIEW_WIDTH = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("file", metavar="FILE", help="a matrix file, a 10x folder, or - for standard input")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with all labels")
    add_reading_arguments(parser)
    add_preparation_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Read the file, describe it and return the exit status."""
    preparation = preparation_from(args)
    matrix = read_matrix(args.file, reading_from(args))
    rows, columns = matrix.shape
    is_too_large = min(rows, preparation.top_rows or rows) * columns > limits.MAX_CELLS
    facts = _facts(matrix, None if is_too_large else prepare(matrix, preparation))
    print(json.dumps(facts, allow_nan=False) if args.json else _describe(matrix, facts))
    return 0


def _facts(matrix: LabelledMatrix, prepared: Prepared | None) -> dict[str, Any]:
    """The figures of the matrix as read. One that JSON cannot hold is None."""
    cells, notes = matrix.stored, matrix.notes
    missing = int(np.count_nonzero(np.isnan(entries(cells))))
    if prepared and math.prod(matrix.shape) > limits.MAX_CELLS:
        cells = cells[prepared.stored.rows]
        notes += ("Only the rows that --top-rows keeps can be held, so the figures are theirs.",)
    values = entries(cells)
    values = np.append(values, 0.0) if values.size < math.prod(cells.shape) else values
    too_large = f"over {limits.MAX_CELLS:,} cells cannot be solved at once; keep fewer rows with --top-rows"
    present = np.isfinite(values)
    with np.errstate(over="ignore", invalid="ignore"):
        figures = {
            "sum": values.sum(where=present),
            "min": values.min(where=present, initial=np.inf),
            "max": values.max(where=present, initial=-np.inf),
        }
    return {
        "source": matrix.source,
        "shape": list(matrix.shape),
        "missing": missing,
        "forbidden": int(np.count_nonzero(values == -np.inf)),
        **{name: float(value) if math.isfinite(value) else None for name, value in figures.items()},
        "positive_weights": prepared and int(np.count_nonzero(in_play(prepared.stored) > 0)),
        "notes": notes,
        "warnings": prepared.warnings if prepared else [too_large],
        "row_labels": matrix.row_labels,
        "column_labels": matrix.column_labels,
    }


def _describe(matrix: LabelledMatrix, facts: dict[str, Any]) -> str:
    (rows, columns), positive = facts["shape"], facts["positive_weights"]
    figures = [f"{name} {facts[name]:.10g}" for name in ("min", "max", "sum") if facts[name] is not None]
    return "\n".join(
        [
            f"{matrix.source}: {counted(rows, 'row')} x {counted(columns, 'column')}",
            ", ".join([*figures, f"{facts['missing']:,} missing", f"{facts['forbidden']:,} forbidden"]),
            *([] if positive is None else [f"{counted(positive, 'cell')} of positive weight"]),
            "",
            _preview(matrix),
            "",
            *facts["notes"],
            *(f"Warning: {warning}" for warning in facts["warnings"]),
        ]
    ).rstrip()


def _preview(matrix: LabelledMatrix) -> str:
    """The top left corner, as aligned lines."""
    corner = dense(matrix.stored[:PREVIEW_SIZE, :PREVIEW_SIZE])
    table = [[f"{value:.6g}" for value in row] for row in corner]
    if matrix.row_labels:
        table = [[_short(label), *row] for label, row in zip(matrix.row_labels, table, strict=False)]
    if matrix.column_labels:
        header = [_short(label) for label in matrix.column_labels[:PREVIEW_SIZE]]
        table.insert(0, [""] * (len(table[0]) - len(header)) + header)
    return tabulate(table, tablefmt="plain", stralign="right", disable_numparse=True)


def _short(label: str) -> str:
    """A label cut to the preview's width, without characters that would steer the terminal."""
    text = "".join(character if character.isprintable() else "?" for character in label)
    return text if len(text) <= PREVIEW_WIDTH else text[: PREVIEW_WIDTH - 3] + "..."
