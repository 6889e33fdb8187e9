"""MATLAB files up to version 7. Version 7.3 is HDF5."""

from typing import IO, Any

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import choose_matrix
from mwsdsp.reading.streams import translate_errors
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import quote_value

NON_NUMERIC_CLASSES = ("cell", "struct", "object", "char", "function", "opaque", "unknown")

#: The shape and the MATLAB class of each variable of a file, by its name.
Variables = dict[str, tuple[tuple[int, ...], str]]


def read_matlab(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read the only matrix or the named one. The only list of texts as long as a side labels that side."""
    from scipy.io import loadmat, whosmat

    with translate_errors("MATLAB file"):
        variables = {name: (shape, kind) for name, shape, kind in whosmat(stream)}
        shapes = {name: shape for name, (shape, kind) in variables.items() if kind not in NON_NUMERIC_CLASSES}
        if not shapes:
            raise InputError("no variable is a matrix of numbers; save one with save(file, 'X')")
        name = choose_matrix(options.sheet, shapes)
        shape, kind = variables[name]
        if kind in ("sparse", "logical"):
            check_entries(0, shape)
        else:
            check_shape(shape)

        label_variables = _find_label_variables(variables, shape)
        stream.seek(0)
        content = loadmat(stream, variable_names=[name, *label_variables.values()])
        labels = {side: _read_texts(content[variable]) for side, variable in label_variables.items()}
    notes = [f"Read the array {quote_value(name)}."]
    for side, variable in label_variables.items():
        notes.append(f"{side} labels come from {quote_value(variable)}.")
    matrix = read_array(content[name], options, labels.get("Row"), labels.get("Column"))
    return matrix.noted(first=notes)


def _find_label_variables(variables: Variables, shape: tuple[int, ...]) -> dict[str, str]:
    """Return, under ``"Row"`` and ``"Column"``, the name of the only cell array as long as that side."""
    row_count, column_count = shape
    if row_count == column_count:  # A list could label either side.
        return {}
    label_variables = {}
    for side, length in (("Row", row_count), ("Column", column_count)):
        names = [
            name
            for name, (list_shape, kind) in variables.items()
            if kind == "cell" and list_shape in ((length, 1), (1, length))
        ]
        if len(names) == 1:
            label_variables[side] = names[0]
    return label_variables


def _read_texts(cell_array: Any) -> list[str]:
    """Return the text in each cell of a cell array."""
    return ["".join(map(str, cell.ravel())) for cell in cell_array.ravel()]
