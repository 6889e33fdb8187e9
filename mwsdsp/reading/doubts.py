"""Notes on what was read as data but may not be."""

from collections.abc import Iterator, Sequence

import numpy as np

from mwsdsp.matrix import LabelledMatrix, counted
from mwsdsp.reading import clues
from mwsdsp.reading.wording import listed

COMPARED_LINES = 20
MISSING_CODES = (-1, -9, -99, -999, -9999)


def doubts_about_edges(values: clues.Floats, *, row: bool, column: bool) -> Iterator[str]:
    """Point out a first ``row`` or ``column`` that looks like identifiers."""
    for wanted, lines, noun, option in (
        (row, values, "row", "--header-rows"),
        (column, values.T, "column", "--label-columns"),
    ):
        # The corner belongs to both edges, so it is no evidence against either.
        if wanted and any(
            clues.stands_out(lines[0, skip:], lines[1:COMPARED_LINES, skip:])
            for skip in range(1 + (lines.shape[1] > clues.CONVINCING_COUNT or bool(np.isnan(lines[0, 0]))))
        ):
            yield f"The first {noun} was read as data but looks like identifiers; if it is, give {option} 1."


def doubts_about_names(names: Sequence[str] | None) -> Iterator[str]:
    """Point out columns of data that are named like metadata."""
    tests = (clues.names_identifier, clues.names_metadata, clues.names_total)
    if suspects := [name for name in names or () if any(test(name) for test in tests)]:
        yield f"Read as data, though named like metadata: {listed(suspects)}; --drop-columns leaves them out."


def doubts_about_content(matrix: LabelledMatrix) -> Iterator[str]:
    """Point out rows that summarise others, and a lone negative value that looks like a code for missing."""
    labels = matrix.row_labels or ()
    # HTSeq ends its counts with rows such as __no_feature, and Cluster starts with EWEIGHT.
    summaries = [name for name in labels if name.startswith(("__", "EWEIGHT"))]
    summaries += filter(clues.names_total, labels[-1:])
    if summaries:
        yield f"Read as data, though named like summaries: {listed(summaries)}; --drop-rows leaves them out."
    values = matrix.values
    lowest = np.fmin.reduce(values, axis=None)
    if lowest in MISSING_CODES and np.fmax.reduce(values, axis=None) > 1:
        count = np.count_nonzero(values == lowest)
        if count == np.count_nonzero(values < 0) and count < values.size / 20:
            yield (
                f"The only negative value is {lowest:g}, in {counted(count, 'cell')}; "
                f"if it means missing, give --na-values={lowest:g}."
            )
