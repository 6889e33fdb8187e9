"""NumPy's npy and npz files, and SciPy's sparse npz. Pickled content is never loaded."""

import math
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import REAL_KINDS, read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import choose_matrix
from mwsdsp.reading.streams import translate_errors
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import quote_value

#: An npz file with all these arrays is a sparse matrix that SciPy saved.
SPARSE_MEMBERS = {"format", "shape", "data"}


def read_npy(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read one array."""
    with translate_errors("npy file"):
        shape, dtype = _read_header(stream)
        check_shape(shape)
        if dtype.kind not in REAL_KINDS:
            raise InputError(f"the cells are of type {dtype}; save an array of real numbers")
        stream.seek(0)
        cells = npy.read_array(stream, allow_pickle=False)
    return read_array(cells, options)


def read_npz(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read a sparse matrix, the array that the options name, or the only two-dimensional one."""
    with translate_errors("npz file"), ZipFile(stream) as archive:
        shapes = {}
        for member in archive.namelist():
            with archive.open(member) as content:
                shape, _ = _read_header(content)
            shapes[member.removesuffix(".npy")] = shape
        if SPARSE_MEMBERS.issubset(shapes):
            options.refuse(["sheet"], "a sparse npz file")
            return _read_sparse(stream, math.prod(shapes["data"]), options)
        matrices = [name for name, shape in shapes.items() if len(shape) == 2]
        # The shapes are withheld, so that an array of one row counts as a matrix too.
        name = choose_matrix(options.sheet, dict.fromkeys(matrices or shapes, ()))
        with archive.open(f"{name}.npy") as content:
            matrix = read_npy(content, options)
    return matrix.noted(first=[f"Read the array {quote_value(name)}."])


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and the type that an npy file declares, without loading its array."""
    version = npy.read_magic(stream)
    if version == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(stream)
    else:
        shape, _, dtype = npy.read_array_header_2_0(stream)
    return shape, dtype


def _read_sparse(stream: IO[bytes], entry_count: int, options: ReadOptions) -> LabelledMatrix:
    """Read one of SciPy's sparse matrices, after checking its size."""
    from scipy.sparse import load_npz

    stream.seek(0)
    with np.load(stream, allow_pickle=False) as arrays:
        # The diagonal format pads its entries, so their count may exceed that of the cells.
        if "offsets" in arrays:
            entry_count = 0
        check_entries(entry_count, arrays["shape"].tolist())
    stream.seek(0)
    return read_array(load_npz(stream), options)
