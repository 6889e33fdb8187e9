"""Long tables, edge lists and item lists."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mwsdsp
from mwsdsp import InputError, ReadOptions, read_matrix
from mwsdsp.cli import main

RECORDS = [
    ("tp", "liver", 2.5),
    ("tp", "lung", -1),
    ("myc", "liver", 4),
    ("myc", "skin", 7),
    ("tp", "skin", 3),
]
WIDE = [[2.5, -1, 3], [4, 0, 7]]
LABELS = (("tp", "myc"), ("liver", "lung", "skin"))


def lines(records, mark=","):
    return "".join(mark.join(map(str, record)) + "\n" for record in records)


@pytest.mark.parametrize(
    ("content", "long"),
    [
        ("gene,tissue,level\n" + lines(RECORDS), ()),
        (lines(RECORDS, "\t"), ()),
        ("gene,tissue,level\n" + lines((n, *each) for n, each in enumerate(RECORDS, 1)), ()),
        ("# made up\nwhat;where;level\n" + lines(RECORDS, ";").replace(".", ","), "what,where,level"),
        ("level,tissue,gene,unit\n" + lines((*each[::-1], "nM") for each in RECORDS), "gene,tissue,level"),
        ("#gene,tissue,level\n" + lines(RECORDS), ()),
        (",gene,tissue,level\n" + lines((9 - n, *each) for n, each in enumerate(RECORDS)), ()),
        ("gene,tissue,level\n" + lines(RECORDS) + "Source: made up,,\nby us\n", ()),
        ("gene,tissue,level\n" + lines((*each, "") for each in RECORDS), "gene,tissue,level"),
        ("A title\ngene,tissue,level\n" + lines(RECORDS), "1,2,3"),
        ("% a remark\n" + lines(RECORDS, " "), "1,2,3"),
        ("a b c\n" + lines(RECORDS, " "), (1, 2, 3)),
        (lines((*each, 99) for each in RECORDS).replace(",", "::"), "1,2,3"),
    ],
)
def test_a_long_table_is_pivoted(read, content, long):
    matrix = read(content, long=long)
    assert (matrix.values.tolist(), (matrix.row_labels, matrix.column_labels)) == (WIDE, LABELS)
    assert "Absent pairs, 1 of 6, are 0" in " ".join(matrix.notes)


def test_a_table_that_is_sorted_by_sample_is_told_from_its_later_rows(read):
    records = [(f"g{gene}", f"s{sample}", gene * sample) for sample in range(3) for gene in range(3000)]
    assert_array_equal(read("gene,sample,count\n" + lines(records)).values, np.outer(range(3000), range(3)))


RATINGS = [(1, 10, 4, 9e8), (1, 2, 3.5, 8e8), (7, 10, 1, 7e8), (7, 30, 5, 6e8), (1, 30, 2, 5e8)]


def test_a_long_table_with_two_values_names_the_flag(read):
    content = "userId,movieId,rating,timestamp\n" + lines(RATINGS)
    with pytest.raises(InputError, match="--long userId,movieId,rating "):
        read(content)
    matrix = read(content, long="userId,movieId,rating", absent="missing")
    assert_array_equal(matrix.values, [[3.5, 4, 2], [np.nan, 1, 5]])
    assert matrix.column_labels == ("2", "10", "30")


@pytest.mark.parametrize(
    ("content", "flag"),
    [(lines(RATINGS), "--long 1,2,3"), ("1 3 5\n1 4 5\n2 3 6\n1 3 6\n1 3 5\n", "--item-lists")],
)
def test_bare_numbers_are_read_as_they_are_with_a_note(read, content, flag):
    matrix = read(content)
    assert len(matrix.values) == 5 and flag in " ".join(matrix.notes)


@pytest.mark.parametrize(
    "content",
    [
        "dose,day,g1,g2\n" + lines((a, b, 1.5, 2) for a in "xyz" for b in (1, 2)),
        "sample,dose,site,mass,volume\n" + lines((a + b, a, b, 1.5, 2) for a in "xyz" for b in "pq"),
        "mouse,day,mass,volume\n" + lines((a, b, 1.5, 2) for a in "xyz" for b in (1, 2)),
        "strain,diet,mass,volume\n" + lines((a, b, 1.5, 2) for a in "xyz" for b in "pq"),
        "kind,site,mass,volume\n" + lines((a, b, 1.5, n) for a in "xy" for b in "pq" for n in range(4)),
    ],
)
def test_a_wide_table_with_factors_stays_wide(read, content):
    assert read(content).shape == (content.count("\n") - 1, 2)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(-9, 9)), min_size=1, max_size=20),
    st.sampled_from(["sum", "mean", "max"]),
)
def test_repeats_are_merged_as_pandas_does(records, repeats):
    frame = pd.DataFrame(records, columns=["r", "c", "v"])
    expected = frame.pivot_table("v", "r", "c", repeats)
    for source, long in ((frame, "r,c,v"), (frame, "1,2,3"), (records, "1,2,3")):
        matrix = read_matrix(source, ReadOptions(long=long, repeats=repeats, absent="missing"))
        assert_array_equal(matrix.values, expected)


@pytest.mark.parametrize("header", ["", "source target\n", "TF target\n", "# From To\n"])
def test_an_edge_list_gives_ones(read, header):
    content = header + "u1 v1\nu1 v2\nu2 v2\nu1 v1\n"
    with pytest.raises(InputError, match="--long"):
        read(content)
    matrix = read(content, long="1,2")
    assert matrix.values.tolist() == [[1, 1], [0, 1]] and "count once" in " ".join(matrix.notes)
    assert read(content, long="1,2", repeats="sum").values[0, 0] == 2


def test_columns_are_keys_by_their_company(read):
    content = lines([(1, 1, 5), (1, 2, 3), (2, 1, 4), (2, 2, 1)])
    assert read("item1,item2,item3\n" + content).shape == (4, 3)
    for header in ("item1,item2,n\n", "i,j,v\n"):
        assert read(header + content).values.tolist() == [[5, 3], [4, 1]]


def test_ratings_are_told_though_few_items_come_twice(read):
    content = lines((n // 4, 50 + n % 11, 1 + n % 5, 9e8 + n) for n in range(12))
    assert "--long 1,2,3" in " ".join(read(content).notes)
    with pytest.raises(InputError, match="--long userId,movieId,rating "):
        read("userId,movieId,rating,timestamp\n" + content)


@pytest.mark.parametrize("start", ["", "@CONVERTED_FROM_TEXT\n@ITEM=1=rye\n"])
def test_items_with_blanks_stay_whole_where_most_lists_have_one_item(read, start):
    matrix = read(start + "oat milk,rye bread\n" + "oat milk\n" * 2, item_lists=True)
    assert matrix.values.tolist() == [[1, 1], [1, 0], [1, 0]]


def test_item_lists(read):
    with pytest.raises(InputError, match="--item-lists"):
        read("10 2\n2\n2 7 10\n7 10\n")
    matrix = read("10 2\n2\n2 7 10\n", item_lists=True)
    assert (matrix.values.tolist(), matrix.column_labels) == (
        [[1, 0, 1], [1, 0, 0], [1, 1, 1]],
        ("2", "7", "10"),
    )
    matrix = read("ann,oat milk,rye bread\nbob,oat milk,,\n", item_lists=True, label_columns=1)
    assert (matrix.row_labels, matrix.column_labels) == (("ann", "bob"), ("oat milk", "rye bread"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b,c\nx,y,1\n", {"long": "a,b,d"}, "--long 'd' matches nothing"),
        ("x,y,1\nx,z,high\n", {"long": "1,2,3"}, "line 2, column 3: 'high'"),
        ("x,y,1\nx,z\n", {"long": "1,2,3"}, "line 2 has 2 cells"),
        ("x,y,1\n,z,2\n", {"long": "1,2,3"}, "line 2, column 1 is blank"),
        ("x,y,1\nx,y,2\n", {"long": "1,2,3", "repeats": "error"}, "'x' with 'y'"),
        ("x,y,1\n", {"long": "1,1"}, "names a column twice"),
        ("x,y,1\n", {"long": "1"}, "ROW,COLUMN"),
        ("g,a,b\nx,1,2\n", {"absent": "missing"}, "--absent does not apply"),
    ],
)
def test_bad_lists(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_reading_can_be_configured_and_is_replayed(tmp_path, monkeypatch, kernels):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text(lines((*each[::-1], 1) for each in RECORDS))
    (tmp_path / "c.toml").write_text('long = "3,2,1"\nthreshold = 100\niterations = 2')
    assert main(["solve", "m.csv", "-k", "1", "--config", "c.toml", "--threshold", "2", "-o", "r.json"]) == 0
    assert mwsdsp.Result.load("r.json").objective == 8.5 and mwsdsp.verify("m.csv", "r.json")
    assert mwsdsp.solve("m.csv", 1, config="c.toml", threshold=2).objective == 8.5
