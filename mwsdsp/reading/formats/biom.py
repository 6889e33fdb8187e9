"""BIOM tables in JSON. Those in HDF5 are among the containers of `hdf5`."""

import json
from typing import IO

import numpy as np

from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import parsing, read_at_most
from mwsdsp.support.limits import check_entries

#: JSON takes over ten times its size in memory.
MOST_BYTES = 200_000_000


def read_biom(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read the observations as rows and the samples as columns."""
    from scipy.sparse import coo_array

    with parsing("BIOM file"):
        table = json.loads(read_at_most(stream, MOST_BYTES, "convert it with biom convert --to-hdf5"))
        rows, columns = ([each["id"] for each in table[side]] for side in ("rows", "columns"))
        cells = np.array(table["data"], float)
        if table["matrix_type"] == "sparse":
            check_entries(len(cells), shape := (len(rows), len(columns)))
            *places, values = cells.reshape(-1, 3).T
            cells = coo_array((values, np.array(places, np.intp)), shape)
    return read_array(cells, options, rows, columns).noted(first=["Read a BIOM file."])
