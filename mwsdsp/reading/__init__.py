"""Reading a labelled matrix from a file or an object."""

import os

import numpy as np

from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.options import ReadOptions

__all__ = ["ReadOptions", "read_matrix"]


def read_matrix(source: object, options: ReadOptions | None = None) -> LabelledMatrix:
    """Read an array or an all-numeric text file."""
    if isinstance(source, LabelledMatrix):
        return source
    if isinstance(source, str | os.PathLike):
        matrix = LabelledMatrix(np.loadtxt(source, ndmin=2), source=os.fspath(source))
    else:
        matrix = LabelledMatrix(np.asarray(source, dtype=np.float64))
    return LabelledMatrix(matrix.values.T) if options and options.transpose else matrix
