"""HDF5 files. A table of known layouts says where each has its matrix and its labels."""

from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.annotated import read_stored_anndata
from mwsdsp.reading.formats.datasets import read_dataset
from mwsdsp.reading.formats.features import Features, read_features
from mwsdsp.reading.layout.arrays import REAL_KINDS, read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import choose_matrix, choose_sheet, describe_other_sheets
from mwsdsp.reading.streams import translate_errors
from mwsdsp.support.extras import require
from mwsdsp.support.limits import check_entries
from mwsdsp.support.phrases import quote_value


@dataclass(frozen=True)
class Hdf5Layout:
    """The paths at which one kind of HDF5 file has its matrix and its labels.

    In a path, ``{}`` stands for the name of a top-level group, of which there may be several. Where several
    paths are given, the first that exists is taken.

    Attributes
    ----------
    name
        The name of this kind of file in messages.
    marker
        A path that only this kind of file has.
    cells
        The path of the matrix.
    rows, columns
        The paths at which the labels may be.
    is_transposed
        Whether the matrix is stored transposed.
    layers
        The path of a group of further matrices.
    symbols, ids, types
        The paths at which the rows' symbols, identifiers and types may be, if the rows are features.
    """

    name: str
    marker: str
    cells: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    is_transposed: bool = False
    layers: str | None = None
    symbols: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    types: tuple[str, ...] = ()


LAYOUTS = (
    Hdf5Layout(
        name="10x",
        marker="{}/barcodes",
        cells="{}",
        rows=("{}/features/id", "{}/genes"),
        columns=("{}/barcodes",),
        is_transposed=True,
        symbols=("{}/features/name", "{}/gene_names"),
        ids=("{}/features/id", "{}/genes"),
        types=("{}/features/feature_type",),
    ),
    Hdf5Layout(
        name="loom",
        marker="row_attrs",
        cells="matrix",
        rows=tuple(
            f"row_attrs/{name}" for name in ("Gene", "var_names", "gene_names", "Accession", "gene_name")
        ),
        columns=tuple(
            f"col_attrs/{name}" for name in ("CellID", "obs_names", "cell_names", "Cell", "cell_id")
        ),
        layers="layers",
        symbols=("row_attrs/Gene", "row_attrs/gene_names", "row_attrs/gene_name"),
        ids=("row_attrs/Accession", "row_attrs/gene_ids"),
    ),
    Hdf5Layout(
        name="gctx",
        marker="0/DATA/0/matrix",
        cells="0/DATA/0/matrix",
        rows=("0/META/ROW/id",),
        columns=("0/META/COL/id",),
        is_transposed=True,
    ),
    Hdf5Layout(
        name="BIOM",
        marker="observation/matrix",
        cells="observation/matrix",
        rows=("observation/ids",),
        columns=("sample/ids",),
    ),
)


def read_hdf5(stream: IO[bytes], options: ReadOptions, *, matlab: bool = False) -> LabelledMatrix:
    """Read a file of a known layout, or else the only matrix or the one that the options name."""
    h5py = require("h5py", "hdf5", "reading HDF5")
    with translate_errors("HDF5 file"), h5py.File(stream, "r") as file:
        if not matlab:
            if "obs" in file and "var" in file:
                return read_stored_anndata(file, options)
            groups = [name for name in file if isinstance(file.get(name), h5py.Group)]
            for layout in LAYOUTS:
                matching_groups = [group for group in groups if layout.marker.format(group) in file]
                if matching_groups:
                    return _read_known_layout(file, layout, matching_groups, options)
        shapes = _find_matrices(file)
        if not shapes:
            raise InputError("this HDF5 file holds no matrix of numbers; export it as CSV or h5ad")
        name = choose_matrix(options.sheet, shapes)
        cells = _read_cells(file[name])
    if matlab:  # MATLAB stores a matrix by columns.
        cells = cells.T
    return read_array(cells, options).noted(first=[f"Read the array {quote_value(name)}."])


def _find_matrices(file: Any) -> dict[str, tuple[int, ...]]:
    """Return the shape of each matrix of numbers, by its path. A sparse one has an empty shape."""
    shapes = {}

    def visit(path: str, item: Any) -> None:
        is_dense = getattr(item, "ndim", 0) == 2 and item.dtype.kind in REAL_KINDS
        is_text = item.attrs.get("MATLAB_class") == b"char" or path.startswith("#")
        if (is_dense or "MATLAB_sparse" in item.attrs) and not is_text:
            shapes[path] = getattr(item, "shape", ())

    file.visititems(visit)
    return shapes


def _read_cells(item: Any, width: int = 0) -> Any:
    """Load a dataset, or a group that holds a sparse matrix by rows, in the orientation that it is stored in.

    ``width`` is the number of columns of a sparse matrix, or 0 if the file has to tell it.
    """
    from scipy.sparse import csr_array

    if hasattr(item, "dtype"):
        return read_dataset(item)
    if "jc" in item:  # These are MATLAB's names.
        indices = item["ir"]
        row_starts = item["jc"]
    else:
        indices = item["indices"]
        row_starts = item["indptr"]
    width = int(item.attrs.get("MATLAB_sparse", width) or item["shape"][0])
    shape = (row_starts.size - 1, width)
    check_entries(max(item["data"].size, indices.size), shape)
    return csr_array((item["data"][()], indices[()].astype(np.int32), row_starts[()].astype(np.int64)), shape)


def _read_labels(file: Any, templates: tuple[str, ...], group: str | None) -> Any:
    """Return the list at the first of these paths that exists, or None."""
    for template in templates:
        path = template.format(group)
        if path in file:
            check_entries(0, (1, file[path].size))
            return file[path][()].tolist()
    return None


def _read_known_layout(
    file: Any, layout: Hdf5Layout, groups: list[str], options: ReadOptions
) -> LabelledMatrix:
    """Read the first matrix among these top-level groups and the layers, or the one that the options name."""
    group_by_path = {layout.cells.format(group): group for group in groups}
    path_by_name = {path.split("/")[-1]: path for path in group_by_path}
    if layout.layers:
        for layer in file.get(layout.layers, ()):
            path_by_name[layer] = f"{layout.layers}/{layer}"
    name = choose_sheet(options.sheet or "1", list(path_by_name))
    path = path_by_name[name]
    group = group_by_path.get(path)

    row_labels = _read_labels(file, layout.rows, group)
    column_labels = _read_labels(file, layout.columns, group)
    features = Features(
        labels=row_labels,
        symbols=_read_labels(file, layout.symbols, group),
        ids=_read_labels(file, layout.ids, group),
        types=_read_labels(file, layout.types, group),
        is_10x=bool(layout.types),
    )
    if layout.is_transposed:
        cells = _read_cells(file[path], width=len(row_labels or ())).T
    else:
        cells = _read_cells(file[path], width=len(column_labels or ()))
    matrix = read_features(cells, features, column_labels, options)
    advice = describe_other_sheets(name, path_by_name)
    return matrix.noted(first=[f"Read {quote_value(name)} of a {layout.name} file{advice}."])
