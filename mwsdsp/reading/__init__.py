"""Reading a labelled matrix from a file or an object.

`formats` has a module for each kind of source. `text` turns the bytes of a text file into rows of cells.
`layout` tells the labels from the data in those rows or in an array, and is the last stage for every source.
What is known about formats and tools is declared in `formats.detection`, `formats.hdf5` and
`layout.known_tools`. A heavy package is imported only where it is needed.
"""

import os
from pathlib import Path

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.detection import read_file
from mwsdsp.reading.formats.objects import read_object
from mwsdsp.reading.layout.postprocessing import postprocess
from mwsdsp.reading.options import ReadOptions

__all__ = ["ReadOptions", "read_matrix"]


def read_matrix(source: object, options: ReadOptions | None = None) -> LabelledMatrix:
    """Read a matrix and its labels.

    Parameters
    ----------
    source
        The path of a file or a folder, ``"-"`` for standard input, an array (dense, masked or sparse),
        a list of rows, a DataFrame, an AnnData or a `LabelledMatrix`. It is never changed.
    options
        How to read the source, where its content does not settle that.

    Returns
    -------
    LabelledMatrix
        The matrix. Its values may share memory with ``source``, and its notes say what was decided.

    Raises
    ------
    InputError
        If the source is unreadable, ambiguous, empty or too large, or has a cell that is text or +inf.

    Examples
    --------
    >>> table = [["gene", "s1", "s2"], ["TP53", 1.5, -2.0], ["MYC", 0.5, 3.0]]
    >>> matrix = read_matrix(table, ReadOptions(header_rows=1, label_columns=1))
    >>> matrix.row_labels, matrix.column_labels
    (('TP53', 'MYC'), ('s1', 's2'))
    >>> matrix.values.tolist()
    [[1.5, -2.0], [0.5, 3.0]]
    """
    options = options or ReadOptions()
    if isinstance(source, str | os.PathLike):
        return _read_from_path(source, options)
    matrix = postprocess(read_object(source, options), options, from_file=False)
    if isinstance(source, LabelledMatrix) and matrix.stored is source.stored and options == ReadOptions():
        return source
    return matrix


def _read_from_path(source: str | os.PathLike[str], options: ReadOptions) -> LabelledMatrix:
    """Read a file, a folder or standard input, and put its name before the message of any error."""
    name = os.fsdecode(source)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not a file name")
    if source == "-":
        path = None
        name = "standard input"
    else:
        path = Path(os.path.expanduser(name))
    try:
        matrix = postprocess(read_file(path, options), options, from_file=True)
        return matrix.changed(source=name)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error.__cause__
    except MemoryError as error:
        raise InputError(f"{name}: there is not enough memory to hold the matrix") from error
