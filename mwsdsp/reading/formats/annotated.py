"""AnnData, in memory or in an h5ad file."""

import warnings
from collections.abc import Sequence
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.datasets import read_dataset
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import chosen_sheet
from mwsdsp.reading.streams import parsing
from mwsdsp.support.extras import require
from mwsdsp.support.limits import check_entries
from mwsdsp.support.phrases import listed, quoted


def read_anndata(data: Any, options: ReadOptions) -> LabelledMatrix:
    """Read X, or the layer that the options name."""
    check_entries(0, data.shape)
    cells = data.X
    name, note = _choose(["X"] * (cells is not None) + list(data.layers), options)
    cells = cells if name == "X" else data.layers[name]
    if hasattr(cells, "to_memory"):
        cells = cells.to_memory()
    return (
        read_array(cells, options, data.obs_names, data.var_names)
        .changed(genes="columns")
        .noted(first=[note])
    )


def read_h5ad(file: Any, options: ReadOptions) -> LabelledMatrix:
    """Like `read_anndata` for an open HDF5 file, loading only that matrix and its labels."""
    io = require("anndata.io", "anndata", "reading h5ad")
    # anndata warns about files of its older versions, which it reads all the same.
    with parsing("h5ad file"), warnings.catch_warnings(action="ignore"):
        name, note = _choose(["X"] * ("X" in file) + list(file.get("layers", ())), options)
        element = file["X"] if name == "X" else file["layers"][name]
        if hasattr(element, "dtype"):
            cells = read_dataset(element)
        else:
            shape = element.attrs.get("shape", element.attrs.get("h5sparse_shape"))
            check_entries(max(element["data"].size, element["indices"].size), shape)
            cells = io.read_elem(element)
        labels = [
            axis["index"] if hasattr(axis, "dtype") else io.read_elem(axis[axis.attrs["_index"]])
            for axis in (file["obs"], file["var"])
        ]
        return read_array(cells, options, *labels).changed(genes="columns").noted(first=[note])


def _choose(names: Sequence[str], options: ReadOptions) -> tuple[str, str]:
    """The matrix to read, and a note that says so."""
    if not names:
        raise InputError("the AnnData has neither X nor a layer")
    name = chosen_sheet(options.sheet or "1", names)
    others = [other for other in names if other != name]
    advice = f"; --sheet chooses another layer: {listed(others)}" if others else ""
    return (
        name,
        f"Read {quoted(name)}, which has observations (cells) as rows and variables as columns{advice}.",
    )
