"""HDF5 files. Each known kind says where its matrix and its labels are."""

from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.annotated import read_stored
from mwsdsp.reading.formats.datasets import read_dataset
from mwsdsp.reading.formats.features import Features, read_features
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import chosen_matrix, other_sheets
from mwsdsp.reading.streams import parsing
from mwsdsp.support.extras import require
from mwsdsp.support.limits import check_entries
from mwsdsp.support.phrases import quoted


@dataclass(frozen=True)
class Container:
    """Paths in a file. ``{}`` stands for the name of a top-level group, of which there may be several.

    Attributes
    ----------
    marker, cells, layers
        What tells the kind, the matrix, and a group of further matrices.
    rows, columns
        Where the labels may be. The first that exists is taken.
    by_columns
        Whether the matrix is stored transposed.
    symbols, ids, types
        Where the rows' symbols, identifiers and types may be, if they are features.
    """

    name: str
    marker: str
    cells: str
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    by_columns: bool = False
    layers: str | None = None
    symbols: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    types: tuple[str, ...] = ()


CONTAINERS = (
    Container(
        "10x",
        "{}/barcodes",
        "{}",
        ("{}/features/id", "{}/genes"),
        ("{}/barcodes",),
        by_columns=True,
        symbols=("{}/features/name", "{}/gene_names"),
        ids=("{}/features/id", "{}/genes"),
        types=("{}/features/feature_type",),
    ),
    Container(
        "loom",
        "row_attrs",
        "matrix",
        tuple(f"row_attrs/{name}" for name in ("Gene", "var_names", "gene_names", "Accession", "gene_name")),
        tuple(f"col_attrs/{name}" for name in ("CellID", "obs_names", "cell_names", "Cell", "cell_id")),
        layers="layers",
        symbols=("row_attrs/Gene", "row_attrs/gene_names", "row_attrs/gene_name"),
        ids=("row_attrs/Accession", "row_attrs/gene_ids"),
    ),
    Container("gctx", "0/DATA/0/matrix", "0/DATA/0/matrix", ("0/META/ROW/id",), ("0/META/COL/id",), True),
    Container("BIOM", "observation/matrix", "observation/matrix", ("observation/ids",), ("sample/ids",)),
)


def read_hdf5(stream: IO[bytes], options: ReadOptions, *, matlab: bool = False) -> LabelledMatrix:
    """Read a known kind of file, or else the only matrix or the one that the options name."""
    h5py = require("h5py", "hdf5", "reading HDF5")
    with parsing("HDF5 file"), h5py.File(stream, "r") as file:
        if not matlab and "obs" in file and "var" in file:
            return read_stored(file, options)
        groups = [name for name in file if isinstance(file.get(name), h5py.Group)]
        for kind in () if matlab else CONTAINERS:
            if found := [name for name in groups if kind.marker.format(name) in file]:
                return _read_known(file, kind, found, options)
        matrices: list[str] = []
        file.visititems(lambda name, item: matrices.append(name) if _is_matrix(name, item) else None)
        if not matrices:
            raise InputError("this HDF5 file holds no matrix of numbers; export it as CSV or h5ad")
        name = chosen_matrix(options.sheet, {name: getattr(file[name], "shape", ()) for name in matrices})
        cells = _cells(file[name])
    return read_array(cells.T if matlab else cells, options).noted(first=[f"Read the array {quoted(name)}."])


def _is_matrix(name: str, item: Any) -> bool:
    is_numbers = getattr(item, "ndim", 0) == 2 and item.dtype.kind in "biuf"
    is_text = item.attrs.get("MATLAB_class") == b"char" or name.startswith("#")
    return (is_numbers or "MATLAB_sparse" in item.attrs) and not is_text


def _cells(item: Any, width: int | None = None) -> Any:
    """A dataset, or a group that holds a sparse matrix by rows, as it is stored."""
    from scipy.sparse import csr_array

    if hasattr(item, "dtype"):
        return read_dataset(item)
    indices, starts = (item["ir"], item["jc"]) if "jc" in item else (item["indices"], item["indptr"])
    shape = starts.size - 1, int(item.attrs.get("MATLAB_sparse", width) or item["shape"][0])
    check_entries(max(item["data"].size, indices.size), shape)
    return csr_array((item["data"][()], indices[()].astype(np.int32), starts[()].astype(np.int64)), shape)


def _read_known(file: Any, kind: Container, groups: list[str], options: ReadOptions) -> LabelledMatrix:
    choices = {kind.cells.format(group): group for group in groups}
    paths = {path.rpartition("/")[2]: path for path in choices}
    paths |= {name: f"{kind.layers}/{name}" for name in (file.get(kind.layers, ()) if kind.layers else ())}
    name = chosen_matrix(options.sheet or "1", dict.fromkeys(paths, ()))
    labels = []
    for places in (kind.rows, kind.columns, kind.symbols, kind.ids, kind.types):
        place = next(
            filter(file.__contains__, (each.format(choices.get(paths[name])) for each in places)), None
        )
        check_entries(0, (1, file[place].size if place else 1))
        labels.append(file[place][()].tolist() if place else None)
    rows, columns, symbols, ids, types = labels
    across = rows if kind.by_columns else columns
    cells = _cells(file[paths[name]], across and len(across))
    features = Features(rows, symbols, ids, types, are_raw=bool(kind.types))
    matrix = read_features(cells.T if kind.by_columns else cells, features, columns, options)
    return matrix.noted(first=[f"Read {quoted(name)} of a {kind.name} file{other_sheets(name, paths)}."])
