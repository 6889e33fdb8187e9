"""Notes on what was read as data but may not be."""

from collections.abc import Iterator, Sequence

import numpy as np

from mwsdsp.matrix import LabelledMatrix, counted
from mwsdsp.reading import clues
from mwsdsp.reading.wording import listed

ANNOTATION_ROWS = 5
COMPARED_LINES = 20
MISSING_CODES = (-1, -9, -99, -999, -9999)


def doubts_about_edges(values: clues.Floats, *, row: bool, column: bool) -> Iterator[str]:
    """Point out a first ``row`` or ``column`` that looks like identifiers."""
    for wanted, lines, noun, option in (
        (row, values, "row", "--header-rows"),
        (column, values.T, "column", "--label-columns"),
    ):
        if wanted and _suspect(lines[0], lines[1:COMPARED_LINES]):
            yield f"The first {noun} was read as data but looks like identifiers; if it is, give {option} 1."


def _suspect(edge: clues.Floats, others: clues.Floats) -> bool:
    # Identifiers may repeat or be missing, and then only the lack of fractions shows them.
    varied = len(edge) >= clues.CONVINCING_COUNT and np.fmin.reduce(edge) < np.fmax.reduce(edge)
    if varied and clues.whole(edge) and 2 * np.count_nonzero(others > np.floor(others)) > others.size:
        return True
    # The corner belongs to both edges, so it is no evidence against either.
    skip = int(len(edge) > clues.CONVINCING_COUNT or np.isnan(edge[0]))
    return clues.stands_out(edge[skip:], others[:, skip:])


def doubts_about_names(names: Sequence[str] | None) -> Iterator[str]:
    """Point out columns of data that are named like metadata."""
    tests = (clues.names_identifier, clues.names_metadata, clues.names_total)
    if suspects := [name for name in names or () if any(test(name) for test in tests)]:
        yield f"Columns read as data, though named like metadata: {listed(suspects)}; see --drop-columns."


def doubts_about_content(matrix: LabelledMatrix) -> Iterator[str]:
    """Point out rows named like metadata, and a lone negative value that looks like a code for missing."""
    labels = matrix.row_labels or ()
    # HTSeq ends its counts with rows such as __no_feature, and Cluster starts with EWEIGHT.
    suspects = [name for name in labels if name.startswith(("__", "EWEIGHT"))]
    suspects += filter(clues.names_total, labels[-1:])
    suspects += [name for name in labels[:ANNOTATION_ROWS] if not name or clues.names_metadata(name)]
    if suspects:
        yield f"Rows read as data, though named like metadata: {listed(suspects)}; see --drop-rows."
    values = matrix.values
    lowest = np.fmin.reduce(values, axis=None)
    if lowest in MISSING_CODES and np.fmax.reduce(values, axis=None) > 1:
        count = np.count_nonzero(values == lowest)
        if count == np.count_nonzero(values < 0) and count < values.size / 20:
            yield (
                f"The only negative value is {lowest:g}, in {counted(count, 'cell')}; "
                f"if it means missing, give --na-values={lowest:g}."
            )
