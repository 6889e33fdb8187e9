"""AnnData, in memory or in an h5ad file."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, Any

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.arrays import read_array
from mwsdsp.reading.limits import check_entries, check_shape
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import chosen_sheet
from mwsdsp.reading.streams import parsing
from mwsdsp.support.extras import require
from mwsdsp.support.phrases import listed, quoted


def read_anndata(data: Any, options: ReadOptions) -> LabelledMatrix:
    """Read X, or the layer that the options name."""
    check_shape(data.shape)
    cells = data.X
    name, note = _choose(["X"] * (cells is not None) + list(data.layers), options)
    cells = cells if name == "X" else data.layers[name]
    if hasattr(cells, "to_memory"):
        cells = cells.to_memory()
    matrix = read_array(cells, options, data.obs_names, data.var_names)
    return replace(matrix, notes=(note, *matrix.notes), genes="columns")


def read_h5ad(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Like `read_anndata`, loading only that matrix and its labels."""
    io, h5py = (require(module, "anndata", "reading h5ad") for module in ("anndata.io", "h5py"))
    # anndata warns about files of its older versions, which it reads all the same.
    with parsing("h5ad file"), warnings.catch_warnings(action="ignore"), h5py.File(stream, "r") as file:
        if "obs" not in file or "var" not in file:
            raise InputError("this HDF5 file is not h5ad; use a 10x folder, or save it with anndata")
        name, note = _choose(["X"] * ("X" in file) + list(file.get("layers", ())), options)
        element = file["X"] if name == "X" else file["layers"][name]
        if isinstance(element, h5py.Group):
            shape = element.attrs.get("shape", element.attrs.get("h5sparse_shape"))
            check_entries(max(element["data"].size, element["indices"].size), shape)
        else:
            check_shape(element.shape)
        labels = [
            io.read_elem(axis[axis.attrs["_index"]]) if isinstance(axis, h5py.Group) else axis["index"]
            for axis in (file["obs"], file["var"])
        ]
        matrix = read_array(io.read_elem(element), options, *labels)
    return replace(matrix, notes=(note, *matrix.notes), genes="columns")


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
