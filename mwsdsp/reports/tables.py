"""The members of the submatrices as a tidy table and as gene sets."""

import csv
import io
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from mwsdsp.reports.suffixes import checked_format
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import printable
from mwsdsp.support.files import PathLike, write_text

if TYPE_CHECKING:
    import pandas

FIELDS = {"submatrix": "int64", "axis": object, "index": "int64", "label": object, "weight": "float64"}

#: What a spreadsheet would run: a leading = + - or @, unless the label is just a signed number.
FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)\s*[=+\-@]")


def _members(result: Answer) -> Iterator[tuple[int, str, int, str, float]]:
    for number, each in enumerate(result.submatrices, 1):
        sides = ("row", each.rows, each.row_labels), ("column", each.columns, each.column_labels)
        for axis, indices, labels in sides:
            for index, label in zip(indices, labels, strict=True):
                yield number, axis, index, label, each.weight


def membership_frame(result: Answer) -> "pandas.DataFrame":
    """One line for each row and each column of each submatrix, with the labels unchanged."""
    import pandas

    return pandas.DataFrame(_members(result), columns=list(FIELDS)).astype(FIELDS)


def write_table(result: Answer, path: PathLike) -> None:
    """Write the membership table as CSV or TSV, by the suffix of ``path``.

    A label that a spreadsheet would take for a formula gets an apostrophe in front.
    """
    delimiter = "," if checked_format("table", path) == "csv" else "\t"
    text = io.StringIO()
    plain = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    # Some versions of Python quote a carriage return only if the line end holds one.
    quoting = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    plain.writerow(FIELDS)
    for number, axis, index, label, weight in _members(result):
        inert = f"'{label}" if FORMULA.match(label) else label
        (quoting if "\r" in label else plain).writerow((number, axis, index, inert, weight))
    write_text(path, text.getvalue())


def write_gmt(result: Answer, path: PathLike) -> None:
    """Write one gene set for each submatrix: its name, a description, and its distinct row labels."""
    checked_format("gmt", path)
    lines = []
    for number, each in enumerate(result.submatrices, 1):
        description = f"{len(each.rows)} x {len(each.columns)}, weight {each.weight:.8g}"
        genes = dict.fromkeys(printable(label) for label in each.row_labels if label.strip())
        lines.append("\t".join([f"submatrix_{number}", description, *genes]) + "\n")
    write_text(path, "".join(lines))
