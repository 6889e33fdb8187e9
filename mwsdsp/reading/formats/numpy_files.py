"""NumPy's npy and npz files, and SciPy's sparse npz. Pickled content is never loaded."""

import math
from typing import IO
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import chosen_matrix
from mwsdsp.reading.streams import parsing
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import quoted


def read_npy(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read one array."""
    with parsing("npy file"):
        shape, dtype = _declared(stream)
        check_shape(shape)
        if dtype.kind not in "biuf":
            raise InputError(f"the cells are of type {dtype}; save an array of real numbers")
        stream.seek(0)
        cells = npy.read_array(stream, allow_pickle=False)
    return read_array(cells, options)


def read_npz(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read a sparse matrix, the array that the options name, or the only two-dimensional one."""
    with parsing("npz file"), ZipFile(stream) as archive:
        shapes = {}
        for member in archive.namelist():
            with archive.open(member) as content:
                shapes[member.removesuffix(".npy")] = _declared(content)[0]
        if {"format", "shape", "data"} <= shapes.keys():
            options.refuse(["sheet"], "a sparse npz file")
            return _read_sparse(stream, math.prod(shapes["data"]), options)
        matrices = [name for name, shape in shapes.items() if len(shape) == 2]
        name = chosen_matrix(options.sheet, dict.fromkeys(matrices or shapes, ()))
        with archive.open(f"{name}.npy") as content:
            matrix = read_npy(content, options)
    return matrix.noted(first=[f"Read the array {quoted(name)}."])


def _declared(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _read_sparse(stream: IO[bytes], entries: int, options: ReadOptions) -> LabelledMatrix:
    from scipy.sparse import load_npz

    stream.seek(0)
    with np.load(stream, allow_pickle=False) as arrays:
        # The diagonal format pads its entries, so their count may exceed that of the cells.
        check_entries(0 if "offsets" in arrays else entries, arrays["shape"].tolist())
    stream.seek(0)
    return read_array(load_npz(stream), options)
