"""MATLAB files up to version 7. Version 7.3 is HDF5."""

from typing import IO

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import chosen_matrix
from mwsdsp.reading.streams import parsing
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import quoted

NO_NUMBERS = ("cell", "struct", "object", "char", "function", "opaque", "unknown")


def read_matlab(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read the only matrix or the named one. The only list of texts as long as a side labels that side."""
    from scipy.io import loadmat, whosmat

    with parsing("MATLAB file"):
        variables = {name: (shape, kind) for name, shape, kind in whosmat(stream)}
        shapes = {name: shape for name, (shape, kind) in variables.items() if kind not in NO_NUMBERS}
        if not shapes:
            raise InputError("no variable is a matrix of numbers; save one with save(file, 'X')")
        shape, kind = variables[name := chosen_matrix(options.sheet, shapes)]
        check_entries(0, shape) if kind in ("sparse", "logical") else check_shape(shape)
        lists = [
            [
                other
                for other, found in variables.items()
                if found in (((count, 1), "cell"), ((1, count), "cell"))
            ]
            for count in shape
        ]
        sources = [names[0] if len(names) == 1 and shape[0] != shape[1] else None for names in lists]
        stream.seek(0)
        content = loadmat(stream, variable_names=[name, *filter(None, sources)])
        labels = [
            source and ["".join(map(str, cell.ravel())) for cell in content[source].ravel()]
            for source in sources
        ]
    notes = [
        f"{side} labels come from {quoted(at)}."
        for side, at in zip(("Row", "Column"), sources, strict=True)
        if at
    ]
    return read_array(content[name], options, *labels).noted(
        first=[f"Read the array {quoted(name)}.", *notes]
    )
