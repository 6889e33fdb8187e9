"""Reading a labelled matrix from a file or an object.

`formats` has a module for each kind of source. Text goes through `text` to become rows of cells. `layout`
tells the labels from the data in those rows or in an array, and comes last for all. What is known about
formats and tools is declared in `formats.detection`, `formats.hdf5` and `layout.tools`. A heavy package is
imported only where it is needed.
"""

import os
from pathlib import Path

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.detection import read_file
from mwsdsp.reading.formats.objects import read_object
from mwsdsp.reading.layout.finishing import finish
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
        What the content does not settle.

    Returns
    -------
    LabelledMatrix
        Its values may share memory with ``source``. Its notes say what was decided.

    Raises
    ------
    InputError
        If the source is unreadable, ambiguous, empty or too large, or has a cell that is text or +inf.
    """
    options = options or ReadOptions()
    if not isinstance(source, str | os.PathLike):
        matrix = finish(read_object(source, options), options, from_file=False)
        unchanged = isinstance(source, LabelledMatrix) and matrix.stored is source.stored
        return source if unchanged and options == ReadOptions() else matrix  # type: ignore[return-value]
    name = os.fsdecode(source)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not a file name")
    path = None if source == "-" else Path(os.path.expanduser(name))
    name = name if path else "standard input"
    try:
        return finish(read_file(path, options), options, from_file=True).changed(source=name)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error.__cause__
    except MemoryError as error:
        raise InputError(f"{name}: there is not enough memory to hold the matrix") from error
