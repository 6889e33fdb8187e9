"""BIOM tables in JSON. The module `hdf5` reads those in HDF5."""

import json
from typing import IO

import numpy as np

from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import read_at_most, translate_errors
from mwsdsp.support.limits import check_entries

#: The limit on the size of a file. Parsed JSON takes over ten times its size in memory.
MAX_BYTES = 200_000_000


def read_biom(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read the observations as rows and the samples as columns."""
    from scipy.sparse import coo_array

    with translate_errors("BIOM file"):
        table = json.loads(read_at_most(stream, MAX_BYTES, "convert it with biom convert --to-hdf5"))
        row_labels = [observation["id"] for observation in table["rows"]]
        column_labels = [sample["id"] for sample in table["columns"]]
        cells = np.array(table["data"], float)
        if table["matrix_type"] == "sparse":
            shape = (len(row_labels), len(column_labels))
            check_entries(len(cells), shape)
            rows, columns, values = cells.reshape(-1, 3).T
            cells = coo_array((values, np.array([rows, columns], np.intp)), shape)
    matrix = read_array(cells, options, row_labels, column_labels)
    return matrix.noted(first=["Read a BIOM file."])
