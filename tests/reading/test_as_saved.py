"""Binary tables and lists as people save them. Every file here holds the same table."""

import io

import numpy as np
import openpyxl
import pytest

from mwsdsp import InputError

TABLE = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [1, 1, 0, 1], [0, 0, 1, 1], [1, 0, 0, 1]])
NAMES = ["ash", "elm", "fir", "oak"]


def lines(rows, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def spelt(one, zero, names=NAMES):
    return [
        ["", *names],
        *(
            [f"plot {name}", *(one if cell else zero for cell in row)]
            for name, row in zip("abcde", TABLE, strict=True)
        ),
    ]


LISTS = [np.flatnonzero(row) + 1 for row in TABLE]
EDGES = np.argwhere(TABLE) + 1
ITEMS, PAIRS, TRIPLETS = {"item_lists": True}, {"long": "1,2"}, {"long": "1,2,3"}
BY_ROWS = "[| " + " |\n".join(", ".join(map(str, row)) for row in TABLE) + " |]"

SAVED = {
    "truths": (lines(spelt("True", "False"), ","), {}),
    "truths of R": (lines(spelt("TRUE", "FALSE"), "\t"), {}),
    "bare truths": (lines(TABLE > 0), {}),
    "yes and no": (lines(spelt("yes", "no"), ";"), {}),
    "crosses": (lines(spelt("x", ""), ","), {}),
    "ticks below a title": ("Trees;;;;\n" + lines(spelt("\N{CHECK MARK}", ""), ";"), {}),
    "crosses below an x": (lines(spelt("X", "", ["w", "x", "y", "z"]), ","), {}),
    "crosses in short lines": (lines(spelt("x", ""), "\t").replace("\t\n", "\n"), {}),
    "lists with comments": ('# a "plant\n% of 5\n' + lines(LISTS[:2]) + "# more\n" + lines(LISTS[2:]), ITEMS),
    "lists with tight comments": ("#made up\n" + lines(LISTS).replace("\n", " # one\n", 1), ITEMS),
    "lists with sizes": ("5 4\n" + lines(LISTS), ITEMS),
    "lists with a count": ("5\n" + lines(LISTS), ITEMS),
    "named lists with sizes": (
        "4 5\n" + lines([at, *each] for at, each in enumerate(LISTS)),
        ITEMS | {"label_columns": 1},
    ),
    "padded lists": (lines(([*each, "NA"][:3] for each in LISTS), ","), ITEMS),
    "lists with a mark": (lines(["gap", *each] for each in LISTS), ITEMS | {"na_values": ["gap"]}),
    "spaced lists": (lines(LISTS).replace("\n", "\n\n"), ITEMS),
    "edges with comments": ("# Nodes: 9 Edges: 11\n# from to\n" + lines(EDGES), PAIRS),
    "edges with named columns": ("# a graph\n# from to\n" + lines(EDGES), {"long": "from,to"}),
    "edges with sizes": ("5 4\n" + lines(EDGES), PAIRS),
    "edges with three sizes": ("11 5 4\n" + lines(EDGES), PAIRS),
    "edges with nodes and edges": ("9 11\n" + lines(EDGES), PAIRS),
    "triplets from 0 with sizes": ("5,4,3\n" + lines(([*edge, 1] for edge in EDGES - 1), ","), TRIPLETS),
    "triplets of truths": (lines(([*edge, True] for edge in EDGES), ","), TRIPLETS),
    "baskets": ("TID,item\n" + lines(EDGES, ","), {}),
    "konect": ("% bip unweighted\n% 11 5 4\n" + lines(EDGES), {}),
    "konect with times": ("% bip posweighted\n" + lines([*edge, 1, 999] for edge in EDGES), {}),
    "one percent": ("%MatrixMarket matrix coordinate pattern general\n5 4 11\n" + lines(EDGES), {}),
    "dzn": (f"% trees; 5 of them\nn = 5;\nsizes = [1, 2];\nneeds = {BY_ROWS};", {}),
    "dzn of two": (f"a = [| 1 |];\nb = {BY_ROWS.replace('1', 'true').replace('0', 'false')}", {"sheet": "b"}),
    "flat dzn": (f"n = 5; T = {{a, b, c, d}}; m = array2d(1..n, T, {TABLE.ravel().tolist()});", {}),
    "dzn of sets": ("needs = [{1, 3}, 2..3, {1, 2, 4}, {3, 4}, {1, 4}];", {}),
}


@pytest.mark.parametrize("name", SAVED)
def test_it_is_read_as_the_table(read, name):
    content, options = SAVED[name]
    assert read(content, **options).values.tolist() == TABLE.tolist()


@pytest.mark.parametrize("spelling", [(True, False), ("X", None)])
def test_a_workbook_is_too(read, spelling):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in spelt(*spelling):
        book.active.append(row)
    book.save(stream)
    matrix = read(stream.getvalue())
    assert (matrix.values.tolist(), list(matrix.column_labels)) == (TABLE.tolist(), NAMES)


def test_truths_beside_measurements_are_no_data(read):
    assert read("gene,a,b,up,down\nx1,0.5,2,True,False\nx2,1.5,3,False,True\nx3,4,1,True,True\n").shape == (
        3,
        2,
    )


def test_an_empty_list_keeps_its_row(read):
    content = lines([*LISTS[:2], [], *LISTS[2:]]) + "\n"
    assert read(content, **ITEMS).values.tolist() == np.insert(TABLE, 2, 0, axis=0).tolist()
    assert read(content, **ITEMS, reader_version=3).values.tolist() == TABLE.tolist()


@pytest.mark.parametrize(
    ("content", "options", "shape"),
    [
        ("EU,NA\nNA,AS,EU\nAS\n", ITEMS, (3, 3)),
        ("#cats dogs\nbirds #cats\n", ITEMS, (2, 3)),
        ("0 1\n1 2\n0 2\n", ITEMS | {"na_values": ["0"]}, (3, 3)),
        (lines(EDGES[::-1]), PAIRS, (5, 4)),
    ],
)
def test_what_only_looks_like_padding_comments_or_sizes_is_data(read, content, options, shape):
    matrix = read(content, **options)
    assert (matrix.shape, np.nansum(matrix.values)) == (
        shape,
        len(content.replace(",", " ").split()) / (2 if "long" in options else 1),
    )


@pytest.mark.parametrize("heading", ["TID", "InvoiceNo", "nr"])
def test_transaction_numbers_are_no_values(read, heading):
    content = f"{heading},item,day\n" + lines(
        ([row, NAMES[column - 1], ["Mon", "Tue", "Wed", "Thu", "Fri"][row - 1]] for row, column in EDGES), ","
    )
    with pytest.raises(InputError, match=f"give --long {heading},item "):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a = [| 1, 2 | 3 |];", "row 2 of 'a' does not have the 2 cells"),
        ("a = [| 1 |]; b = [| 2 |];", "choose one of 'a'.*'b' with --sheet"),
        ("a = array2d(R, 1..2, [1, 2]);", "the set 'R' is not defined"),
        ("a = [| 1, x |];", "'x' in 'a' is not a number"),
        ("a = [| 1, 2 | 3,", "cut short"),
    ],
)
def test_a_faulty_dzn_file_gets_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_older_fragpipe_gives_its_razor_intensities(read):
    kinds = [
        f"{run} {kind} {what}"
        for run in "ab"
        for what in ("Spectral Count", "Intensity")
        for kind in ("Total", "Razor")
    ]
    header = ["Protein Group", "Protein", "Protein ID", "Summarized Razor Spectral Count", *kinds]
    matrix = read(
        lines([header, *([at, f"p{at}", f"Q{at}", 9, *range(at, at + 8)] for at in range(3))], "\t")
    )
    assert matrix.values.tolist() == [[3, 7], [4, 8], [5, 9]]
