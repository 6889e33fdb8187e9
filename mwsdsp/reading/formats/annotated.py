"""AnnData, whether it is in memory or stored as h5ad, as zarr or in an h5mu file."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.datasets import read_dataset
from mwsdsp.reading.formats.features import Features, make_unique, read_features
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import choose_sheet, describe_other_sheets
from mwsdsp.reading.streams import translate_errors
from mwsdsp.support.extras import require
from mwsdsp.support.limits import check_entries
from mwsdsp.support.phrases import quote_value
from mwsdsp.support.sparse_storage import stored_entries

#: The columns of ``var`` that are known to hold each feature's symbol, its identifier and its type.
SYMBOL_COLUMNS = ("gene_symbols", "gene_symbol", "feature_name", "gene_names", "gene_name", "symbol")
ID_COLUMNS = ("gene_ids", "gene_id", "feature_id", "ensembl_id")
TYPE_COLUMNS = ("feature_types",)

#: The files that mark a group of a zarr store, in its versions 2 and 3.
ZARR_MARKER_FILES = (".zgroup", "zarr.json")

#: The names, in lower case, under which a MuData holds its gene expression.
GENE_MODALITIES = ("rna", "gex")


def _find_column(var: Any, names: Sequence[str]) -> Any:
    """Return the column of ``var`` with the first of these names that it has, or None."""
    for name in names:
        if name in var:
            return var[name]
    return None


def _describe_features(index: Any, var: Any) -> Features:
    """Collect the features' names and types. If a column has one kind of name, the index is the other."""
    symbols = _find_column(var, SYMBOL_COLUMNS)
    ids = _find_column(var, ID_COLUMNS)
    if symbols is None and ids is not None:
        symbols = index
    elif ids is None and symbols is not None:
        ids = index
    return Features(index, symbols, ids, _find_column(var, TYPE_COLUMNS))


def get_feature_labels(var: Any, kind: str) -> list[str] | None:
    """Return the labels that ``--gene-names`` gives the features of ``var``, or None if it has none."""
    names = getattr(_describe_features(var.index, var), kind)
    if names is None:
        return None
    return make_unique([str(name) for name in names])


def _choose_layer(
    has_x: bool, layers: Sequence[str], has_raw: bool, options: ReadOptions
) -> tuple[str | None, list[str]]:
    """Return the matrix to read, which is ``"X"``, a layer's name or None for raw, and the other choices."""
    names = list(layers)
    if has_x:
        names.insert(0, "X")
    choices = list(names)
    if has_raw:
        choices.append("raw.X" if "raw" in names else "raw")
    if not choices:
        raise InputError("the AnnData has neither X nor a layer")
    name = choose_sheet(options.sheet or "1", choices)
    others = [other for other in choices if other != name]
    if name in names:
        return name, others
    return None, others


def _add_layer_notes(matrix: LabelledMatrix, name: str | None, others: Sequence[str]) -> LabelledMatrix:
    """Note which matrix of the AnnData was read, and that its genes are its columns."""
    advice = describe_other_sheets(name, others)
    notes = [f"Read {quote_value(name or 'raw')}, which has cells as rows and features as columns{advice}."]
    if (
        name == "X"
        and "raw" in others
        and np.fmin.reduce(stored_entries(matrix.stored), axis=None, initial=0) < 0
    ):
        notes.append("X has negative values, so it seems scaled; --sheet raw reads the values from before.")
    return matrix.changed(genes="columns").noted(first=notes)


def _load_cells(cells: Any) -> Any:
    """Return the cells in memory, where they may be those of a backed AnnData or a Dask array."""
    check_entries(0, cells.shape)
    if hasattr(cells, "compute"):
        return cells.compute()
    if hasattr(cells, "to_memory"):
        return cells.to_memory()
    if hasattr(cells, "chunks"):
        return read_dataset(cells)
    return cells


def read_anndata(data: Any, options: ReadOptions) -> LabelledMatrix:
    """Read X, raw or a layer of an AnnData. ``data`` may also be the ``raw`` of one."""
    check_entries(0, data.shape)
    with translate_errors("AnnData"):
        if getattr(data, "isbacked", False) and data.is_view:
            data = data.to_memory()  # Such a view cannot give its X for every kind of index.
        has_x = data.X is not None
        has_raw = getattr(data, "raw", None) is not None
        name, others = _choose_layer(has_x, getattr(data, "layers", ()), has_raw, options)
        owner = data.raw if name is None else data
        if name is None:
            cells = _load_cells(data.raw.X)
        elif name == "X":
            cells = _load_cells(data.X)
        else:
            cells = _load_cells(data.layers[name])
    features = _describe_features(owner.var_names, owner.var)
    matrix = read_features(cells, features, data.obs_names, options, side="columns")
    return _add_layer_notes(matrix, name, others)


def read_stored_anndata(group: Any, options: ReadOptions) -> LabelledMatrix:
    """Read an AnnData or a MuData from an open HDF5 or zarr group, loading only one matrix and its labels."""
    if "mod" in group and "X" not in group:
        return _read_modality(group["mod"], options)
    anndata_io = require("anndata.io", "anndata", "reading AnnData")
    # anndata warns about files of its older versions, which it reads all the same.
    with translate_errors("AnnData file"), warnings.catch_warnings(action="ignore"):
        raw_prefix = next((prefix for prefix in ("raw/", "raw.") if f"{prefix}X" in group), None)
        name, others = _choose_layer("X" in group, group.get("layers", ()), raw_prefix is not None, options)
        var_path = "var"
        if name is None:
            matrix_path = f"{raw_prefix}X"
            var_path = f"{raw_prefix}var"
        elif name == "X":
            matrix_path = "X"
        else:
            matrix_path = f"layers/{name}"
        cells = _read_stored_cells(group[matrix_path], anndata_io)

        var = group[var_path]
        # In the oldest files the categories stand elsewhere, so only their index is used.
        var_columns = {}
        if not _is_dataset(var):
            var_columns = anndata_io.read_elem(var)
        features = _describe_features(_read_stored_index(var, anndata_io), var_columns)
        samples = _read_stored_index(group["obs"], anndata_io)
        matrix = read_features(cells, features, samples, options, side="columns")
        return _add_layer_notes(matrix, name, others)


def _is_dataset(element: Any) -> bool:
    """Return whether an element of an HDF5 file or a zarr store is an array, and not a group."""
    return hasattr(element, "dtype")


def _read_stored_cells(element: Any, anndata_io: Any) -> Any:
    """Load a dense or a sparse matrix, after checking its size."""
    if _is_dataset(element):
        return read_dataset(element)
    shape = element.attrs.get("shape", element.attrs.get("h5sparse_shape"))
    check_entries(max(element["data"].size, element["indices"].size), shape)
    return anndata_io.read_elem(element)


def _read_stored_index(table: Any, anndata_io: Any) -> Any:
    """Load the index of a stored ``obs`` or ``var``."""
    if _is_dataset(table):
        return table["index"]
    return anndata_io.read_elem(table[table.attrs["_index"]])


def _read_modality(modalities: Any, options: ReadOptions) -> LabelledMatrix:
    """Read the genes of a MuData, or the modality that is named. ``rna/counts`` names a layer of one."""
    names = sorted(modalities, key=lambda name: name.lower() not in GENE_MODALITIES)
    modality, _, layer = (options.sheet or "1").partition("/")
    name = choose_sheet(modality, names)
    matrix = read_stored_anndata(modalities[name], replace(options, sheet=layer or None))
    notes = [f"Read the modality {quote_value(name)}{describe_other_sheets(name, names)}."]
    for note in matrix.notes:
        # Advice on choosing a layer has to name the modality too.
        note = note.replace("--sheet ", f"--sheet {name}/NAME ", 1)
        notes.append(note.replace("/NAME raw", "/raw"))
    return matrix.changed(notes=tuple(notes))


@contextmanager
def open_zarr(path: Path | None, group_path: str = "") -> Iterator[Any]:
    """Yield the group of the AnnData in a zarr folder, or at ``group_path`` in a zip archive."""
    if path is None or not (path.is_dir() or path.is_file()):
        raise InputError("a zarr archive cannot be read from a pipe or another archive; name its file")
    zarr = require("zarr", "anndata", "reading zarr")
    with translate_errors("zarr store"), warnings.catch_warnings(action="ignore"):
        if path.is_dir():
            store = zarr.storage.LocalStore(path, read_only=True)
        else:
            store = zarr.storage.ZipStore(path, mode="r")
        with closing(store):
            group = zarr.open_group(store, mode="r", path=group_path)
            if "obs" not in group:
                raise InputError(
                    "this zarr store holds no AnnData; save its matrix as h5ad or with numpy.save"
                )
            yield group
