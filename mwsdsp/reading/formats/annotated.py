"""AnnData: in memory, or stored as h5ad, as zarr or in an h5mu file."""

import warnings
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.datasets import read_dataset
from mwsdsp.reading.formats.features import Features, made_unique, read_features
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import chosen_sheet, other_sheets
from mwsdsp.reading.streams import parsing
from mwsdsp.support.extras import require
from mwsdsp.support.limits import check_entries
from mwsdsp.support.phrases import quoted
from mwsdsp.support.sparse_storage import entries

#: The columns of ``var`` that are known to hold each feature's symbol, its identifier and its type.
SYMBOLS = ("gene_symbols", "gene_symbol", "feature_name", "gene_names", "gene_name", "symbol")
IDS, TYPES = ("gene_ids", "gene_id", "feature_id", "ensembl_id"), ("feature_types",)

#: The files that mark the top of a zarr store, in its versions 2 and 3.
ZARR_MARKS = (".zgroup", "zarr.json")


def _features(index: Any, columns: Container[str], column: Callable[[str], Any]) -> Features:
    """Where ``var`` has only one kind of name in a column, its index is the other."""
    symbols, ids, types = (
        next((column(name) for name in names if name in columns), None) for names in (SYMBOLS, IDS, TYPES)
    )
    if (symbols is None) != (ids is None):
        symbols, ids = (index if each is None else each for each in (symbols, ids))
    return Features(index, symbols, ids, types)


def labels_in(var: Any, kind: str) -> list[str] | None:
    """The labels that ``--gene-names`` gives the features of ``var``; None if it has no such names."""
    names = getattr(_features(var.index, var, var.__getitem__), kind)
    return None if names is None else made_unique(list(map(str, names)))


def _choose(names: list[str], has_raw: bool, options: ReadOptions) -> tuple[str | None, list[str]]:
    """X or the layer to read, or None for raw; and the names of the others."""
    choices = [*names, "raw.X" if "raw" in names else "raw"] if has_raw else names
    if not choices:
        raise InputError("the AnnData has neither X nor a layer")
    name = chosen_sheet(options.sheet or "1", choices)
    return name if name in names else None, [other for other in choices if other != name]


def _noted(matrix: LabelledMatrix, name: str | None, others: Sequence[str]) -> LabelledMatrix:
    advice = other_sheets(name, others)
    notes = [f"Read {quoted(name or 'raw')}, which has cells as rows and features as columns{advice}."]
    if name == "X" and "raw" in others and np.fmin.reduce(entries(matrix.stored), axis=None, initial=0) < 0:
        notes.append("X has negative values, so it seems scaled; --sheet raw reads the values from before.")
    return matrix.changed(genes="columns").noted(first=notes)


def _in_memory(cells: Any) -> Any:
    """The cells of a backed AnnData, or of a Dask array, loaded."""
    check_entries(0, cells.shape)
    if hasattr(cells, "compute"):
        return cells.compute()
    if hasattr(cells, "to_memory"):
        return cells.to_memory()
    return read_dataset(cells) if hasattr(cells, "chunks") else cells


def read_anndata(data: Any, options: ReadOptions) -> LabelledMatrix:
    """Read X, raw or a layer of an AnnData, or the ``raw`` of one."""
    check_entries(0, data.shape)
    with parsing("AnnData"):
        if getattr(data, "isbacked", False) and data.is_view:
            data = data.to_memory()  # Such a view cannot give its X for every kind of index.
        names = [*(["X"] if data.X is not None else []), *getattr(data, "layers", ())]
        name, others = _choose(names, getattr(data, "raw", None) is not None, options)
        part = data.raw if name is None else data
        cells = _in_memory(part.X if name in (None, "X") else data.layers[name])
    features = _features(part.var_names, part.var, part.var.__getitem__)
    return _noted(read_features(cells, features, data.obs_names, options, "columns"), name, others)


def read_stored(group: Any, options: ReadOptions) -> LabelledMatrix:
    """Like `read_anndata` for an open HDF5 or zarr group, loading only that matrix and its labels."""
    if "mod" in group and "X" not in group:
        return _read_modality(group["mod"], options)
    io = require("anndata.io", "anndata", "reading AnnData")

    def index(axis: Any) -> Any:
        return axis["index"] if hasattr(axis, "dtype") else io.read_elem(axis[axis.attrs["_index"]])

    # anndata warns about files of its older versions, which it reads all the same.
    with parsing("AnnData file"), warnings.catch_warnings(action="ignore"):
        raw = next((each for each in ("raw/", "raw.") if f"{each}X" in group), None)
        names = [*(["X"] if "X" in group else []), *group.get("layers", ())]
        name, others = _choose(names, raw is not None, options)
        element = group[f"{raw}X" if name is None else name if name == "X" else f"layers/{name}"]
        if hasattr(element, "dtype"):
            cells = read_dataset(element)
        else:
            shape = element.attrs.get("shape", element.attrs.get("h5sparse_shape"))
            check_entries(max(element["data"].size, element["indices"].size), shape)
            cells = io.read_elem(element)
        var = group[f"{raw}var" if name is None else "var"]
        # In the oldest files the categories stand elsewhere, so only their index is used.
        columns = () if hasattr(var, "dtype") else io.read_elem(var)
        features = _features(index(var), columns, lambda column: columns[column])  # type: ignore[call-overload]
        return _noted(read_features(cells, features, index(group["obs"]), options, "columns"), name, others)


def _read_modality(modalities: Any, options: ReadOptions) -> LabelledMatrix:
    """The genes of a MuData, or the modality that is named. ``rna/counts`` names a layer of one."""
    names = sorted(modalities, key=lambda name: name.lower() not in ("rna", "gex"))
    wanted, _, layer = (options.sheet or "1").partition("/")
    name = chosen_sheet(wanted, names)
    matrix = read_stored(modalities[name], replace(options, sheet=layer or None))
    notes = [
        note.replace("--sheet ", f"--sheet {name}/NAME ", 1).replace("/NAME raw", "/raw")
        for note in matrix.notes
    ]
    return matrix.changed(notes=(f"Read the modality {quoted(name)}{other_sheets(name, names)}.", *notes))


@contextmanager
def opened_zarr(path: Path | None, inside: str = "") -> Iterator[Any]:
    """The AnnData in a zarr folder, or at this place ``inside`` a zip archive."""
    if path is None or not (path.is_dir() or path.is_file()):
        raise InputError("a zarr archive cannot be read from a pipe or another archive; name its file")
    zarr = require("zarr", "anndata", "reading zarr")
    with parsing("zarr store"), warnings.catch_warnings(action="ignore"):
        store = (
            zarr.storage.LocalStore(path, read_only=True)
            if path.is_dir()
            else zarr.storage.ZipStore(path, mode="r")
        )
        with closing(store):
            if "obs" not in (group := zarr.open_group(store, mode="r", path=inside)):
                raise InputError(
                    "this zarr store holds no AnnData; save its matrix as h5ad or with numpy.save"
                )
            yield group
