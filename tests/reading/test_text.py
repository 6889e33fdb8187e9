"""Text tables: separators, encodings, headers, labels and the refusal of what is ambiguous."""

import bz2
import gzip
import io
import lzma
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from mwsdsp.errors import InputError
from mwsdsp.reading import read_matrix
from mwsdsp.reading.text import decoding
from mwsdsp.reading.text.number_format import NumberFormat
from mwsdsp.support import limits

NAN = np.nan
VALUES = [[1.5, -2, 3], [4, 5.25, -6]]
TABLE = "gene,a,b,c\nx,1.5,-2,3\ny,4,5.25,-6\n"
BODY = TABLE.partition("\n")[2]
BARE = "1.5,-2,3\n4,5.25,-6\n"
SEEDED = settings(max_examples=60, derandomize=True, deadline=None, database=None)
MATRICES = arrays(
    np.float64,
    array_shapes(min_dims=2, max_dims=2, max_side=5),
    elements=st.floats(allow_nan=False, allow_infinity=False) | st.integers(-3, 3).map(float),
)


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        *(TABLE.replace(",", mark) for mark in ("\t", ";", "|", "   ", ", ")),
        *(TABLE.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,,\n", "\n  \n")),
        *(TABLE.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(module.compress(TABLE.encode()) for module in (gzip, bz2, lzma)),
        re.sub(r"[^,\n]+", r'"\g<0>"', TABLE),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace("-", "\N{MINUS SIGN}"),
        "a,b,c\n" + BODY,
        "a,b,c,\n" + BODY,
        ",a,b,c\n" + BODY,
        "#" + TABLE,
        "# " + TABLE.replace(",", " "),
        "# made by a program\n" * 300 + TABLE,
        "#one,two,three,four\n" + TABLE + "# the end\n",
        "Expression in liver\n\n" + TABLE,
        "Expression in liver,,,\nRows,2,,\n" + TABLE,
        "sep=,\n" + TABLE,
        f"```csv\n{TABLE}```\n",
        ",liver,liver,lung\n" + TABLE,
        "gene,a,b,c\n,mg,mg,mg\n" + BODY,
        "gene,a,b,c\n,-,-,-\n" + BODY,
        "sample,a,b,c\ntissue,t,t,u\ngene,,,\n" + BODY,
        TABLE + "Total,5.5,3.25,-3\n",
        "gene,a,b,c,Total\nx,1.5,-2,3,2.5\ny,4,5.25,-6,3.25\n",
        "a,b,c,gene\n1.5,-2,3,x\n4,5.25,-6,y\n",
        "gene,note,a,b,c,remark\nx,p q,1.5,-2,3,\ny,,4,5.25,-6,late\n",
        ",gene,a,b,c\n0,x,1.5,-2,3\n1,y,4,5.25,-6\n",
        "chr,start,end,gene,a,b,c\n1,10,20,x,1.5,-2,3\nX,30,40,y,4,5.25,-6\n",
        "gene,entrez_id,a,b,c\nx,7157,1.5,-2,3\ny,672,4,5.25,-6\n",
        '# Program:featureCounts; Command:"featureCounts" "-a"\nGeneid\tChr\tStart\tEnd\tStrand\tLength\t'
        "a\tb\tc\nx\t1;1\t5;9\t7;12\t+;+\t7\t1.5\t-2\t3\ny\t2\t20\t30\t-\t11\t4\t5.25\t-6\n",
        "#1.2\t\t\n2\t3\t\nName\tDescription\ta\tb\tc\nx\t7\t1.5\t-2\t3\ny\t8\t4\t5.25\t-6\n",
        "#1.3\n2\t3\t1\t1\nid\tdose\ta\tb\tc\nage\tna\t30\t40\t50\nx\t.1\t1.5\t-2\t3\ny\t.2\t4\t5.25\t-6\n",
        f'!Series_title\t"A"\n!series_matrix_table_begin\n{TABLE}!series_matrix_table_end\n',
    ],
)
def test_forms_of_one_labelled_table(read, content):
    matrix = read(content)
    assert matrix.values.tolist() == VALUES
    assert (matrix.row_labels, matrix.column_labels) == (("x", "y"), ("a", "b", "c"))


@pytest.mark.parametrize(
    "content",
    [
        BARE,
        *(BARE.replace(",", mark) for mark in ("\t", " ", ";")),
        BARE.replace(",", " ").replace(".", ","),
        BARE.replace("\n", ",\n"),
        "1.5 -2\t3\n4 5.25\t-6",
        "\ufeff" + BARE,
        "Weights\n" + BARE,
        "# two words\n1.5 -2 3\n# one two three\n4 5.25 -6\n",
    ],
)
def test_forms_of_one_bare_table(read, content):
    matrix = read(content)
    assert matrix.values.tolist() == VALUES
    assert matrix.row_labels is matrix.column_labels is None


@pytest.mark.parametrize(
    ("content", "rows", "columns"),
    [
        (",0,1,2\n0,1.5,-2,3\n1,4,5.25,-6\n", "0 1", "0 1 2"),
        ("gene,10,10,20\n" + BODY, "x y", "10 10 20"),
        (",0.5,1,2\n" + BODY, "x y", "0.5 1 2"),
        ("GENES,a,a,b\n007,1.5,-2,3\n007,4,5.25,-6\n", "007 007", "a a b"),
        ('"a" "b" "c"\n"1" 1.5 -2 3\n"2" 4 5.25 -6\n', "1 2", "a b c"),
        ("g,1_1,1_2,1_3\n2_1,1.5,-2,3\nNA,4,5.25,-6\n", "2_1 NA", "1_1 1_2 1_3"),
        ("g,e\u0301,b,c\n" + BODY, "x y", "é b c"),
        ("g,a,b,c\n#1,1.5,-2,3\n#2,4,5.25,-6\n", "#1 #2", "a b c"),
        (
            "^DATASET = GDS1\n#ID_REF = id\n!dataset_table_begin\nID_REF\tIDENTIFIER\tGSM1\tGSM2\tGSM3\tGI\n"
            "1\tP\t1.5\t-2\t3\t99\n2\tP\t4\t5.25\t-6\t98\n!dataset_table_end\n",
            "1 2",
            "GSM1 GSM2 GSM3",
        ),
    ],
)
def test_odd_names_stay_labels(read, content, rows, columns):
    matrix = read(content)
    assert matrix.values.tolist() == VALUES
    assert (matrix.row_labels, matrix.column_labels) == (tuple(rows.split()), tuple(columns.split()))


@pytest.mark.parametrize("missing", ["", "NA", "n/a", "NaN", "null", "-", ".", "#N/A", "#DIV/0!"])
def test_spellings_of_missing(read, missing):
    assert_array_equal(read(BARE.replace("1.5", missing)).values, [[NAN, -2, 3], VALUES[1]])


IDENTIFIED = "key,a,b\n" + "".join(f"{100 + 7 * row},0.5,1.5\n" for row in range(8))


@pytest.mark.parametrize(
    ("content", "message", "options", "first_row"),
    [
        (IDENTIFIED, "column 1 .*--label-columns 1", {"label_columns": 1}, [0.5, 1.5]),
        (IDENTIFIED, "--label-columns 0", {"label_columns": 0}, [100, 0.5, 1.5]),
        ("t,10,20,30\n" + BODY, "line 1 .*--header-rows 1", {"header_rows": 1}, VALUES[0]),
        ("t,10,20,30\n" + BODY, "--header-rows 0", {"header_rows": 0}, [10, 20, 30]),
        ("g,w,kind,m\na,30,M,1\nb,40,F,2\n", "'kind'.*--keep-columns 2-2", {"label_columns": 3}, [1]),
        ("g,w,kind,m\na,30,M,1\nb,40,F,2\n", "--drop-columns", {"drop_columns": ["kind"]}, [30, 1]),
        ("g;a;b\nx;1,234;2\n", "line 2.*'1,234'.*--decimal", {"decimal": ","}, [1.234, 2]),
        ("g;a;b\nx;1,234;2\n", "--decimal", {"decimal": "."}, [1234, 2]),
        ("My data\n1.5 2 3\n4 5 6\n", "--skip-rows 1", {"skip_rows": 1}, [1.5, 2, 3]),
        ("1:2\n3:4\n", "--separator", {"separator": ":"}, [1, 2]),
        ("g,a\n基因,1\n".encode("gbk"), "line 2.*--encoding", {"encoding": "gbk"}, [1]),
        ("1,inf\n3,4\n", "line 1, column 2.*infinite", {"na_values": ["inf"]}, [1, NAN]),
        (
            TABLE.replace("-2", "low"),
            r"line 2, column 3 \('b'\): 'low'.*--na-values",
            {"na_values": ["low"]},
            [1.5, NAN, 3],
        ),
    ],
)
def test_a_refusal_names_the_flag_that_settles_it(read, content, message, options, first_row):
    with pytest.raises(InputError, match=message):
        read(content)
    assert_array_equal(read(content, **options).values[0], first_row)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n", "only comments"),
        ("gene,a,b\n", "no number"),
        ("1,2\n3\n", "line 2 .* 1 cell "),
        ("1 2\n3 4 5\n6 7\n", "line 2 .* 3 cells"),
        ("1,2\n3,1_0\n", "line 2, column 2: '1_0'"),
        ("g,a,b\nx,(1.5),2\ny,(2.5),3\n", r"line 2, column 2 .*'\(1.5\)'"),
        ("g,a\n" + "x,1\n" * 2000 + "y,oops\n", "line 2002, column 2"),
        ('g,a,b\n"x,1,2\n"y,3,4\nz,5,6\n', "line 2 opens a quote"),
        ("g,a,b,c,d\nx,1,2\ny,3,4\n", "header on line 1 has 5 cells"),
        ("#1.2\n3\t1\nName\tDescription\ta\nx\td\t1\n", "declares 3 x 1"),
        ("#1.2\n3000000\t1000000\n", "over the limit"),
        ("#1.3\n3\t1\n", "4 sizes"),
        ("!Series_title\tA\n!series_matrix_table_begin\n" + TABLE, "cut short"),
        ("!Series_title\tA\n!series_matrix_table_begin\nID_REF\n!series_matrix_table_end\n", "supplementary"),
        ("^PLATFORM = GPL1\n!platform_table_begin\n", "series matrix"),
        (gzip.compress(TABLE.encode())[:-12], "cut short"),
        (TABLE.encode("utf-16")[:-1], "not valid utf-16"),
        (bytes(range(32)) * 9, "neither text"),
        (b"\xd0\xcf\x11\xe0", "Excel"),
    ],
)
def test_bad_files_are_refused_with_their_place(read, content, message):
    with pytest.raises(InputError, match=f"table.dat: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("1,.5,.2\n2,.1,.3\n3,.7,.1\n", "--label-columns 1"),
        ("2001,2002,2003\n.5,.2,.1\n", "--header-rows 1"),
        ("key,a\n" + "7157,.5\n672,.25\n" * 3, "--label-columns 1"),
        (BODY, "No header"),
        ("Idx,name,a\n1,x,.5\n2,y,.7\n", "Left out column 'Idx'"),
        ("g,a,Start,b\nx,1,2,3\n", "'Start'; see --drop-columns"),
        (TABLE + "__unassigned,1,2,3\n", "'__unassigned'; see --drop-rows"),
        ("g,a,b,c\nbatch,1,1,2\n" + BODY, "'batch'; see --drop-rows"),
        (TABLE + "Total,1,1,1\n", "'Total'; see --drop-rows"),
        ("5 7\n" * 20 + "-1 7\n", "--na-values=-1"),
        ("g,a\nCafé,1\n".encode("cp1252"), "cp1252"),
    ],
)
def test_doubts_and_omissions_are_noted(read, content, note):
    assert note in " ".join(read(content).notes)


@pytest.mark.parametrize(
    ("counts", "name", "column", "reason"),
    [
        (False, "padj", np.linspace(0, 1, 30), "named like metadata"),
        (True, "bp", np.arange(30) % 7 * 100, "not numbered as the others are"),
        (False, "v2", np.arange(30) % 3, "whole numbers among fractions"),
        (True, "v2", np.linspace(40, 60, 30), "fractions among whole numbers"),
        (True, "hg38", np.arange(30) % 7 * 10**6, "far larger or smaller than the others"),
    ],
)
@pytest.mark.parametrize("place", [0, 5])
def test_metadata_under_any_name_is_noted(read, counts, name, column, reason, place):
    rng = np.random.default_rng(0)
    values = rng.poisson(200, (30, 5)) if counts else rng.normal(size=(30, 5))
    frame = pd.DataFrame(values, [f"g{row}" for row in range(30)], [f"s{each}" for each in range(5)])
    assert not read_matrix(frame).notes
    frame.insert(place, name, column)
    note = f"Columns read as data, though {reason}: {name!r}; see --drop-columns."
    assert read(frame.to_csv()).notes[2:] == read_matrix(frame).notes == (note,)


def test_a_sample_named_like_a_statistic_stays_data(read):
    matrix = read("gene,naive,memory,GC\nx,1,2,3\ny,4,5,6\n")
    assert matrix.column_labels == ("naive", "memory", "GC")
    assert "named like metadata: 'GC'" in matrix.notes[-1]


def test_a_class_at_the_end_of_a_bare_table_is_noted(read):
    text = "".join(f"{row % 3}.5,-{row % 4}.25,0.1,{row % 2 + 1}\n" for row in range(12))
    assert "whole numbers among fractions: 4;" in read(text).notes[0]


@SEEDED
@given(
    st.lists(st.sampled_from(["1", "2,5", "1.234", "1,2,3", "-1,0", "NA", "Na", "", " ", "x", "1_0", "1e3"])),
    st.sampled_from([None, ".", ","]),
)
def test_a_row_is_read_as_its_cells_are(cells, decimal):
    number_format = NumberFormat(decimal, frozenset({"x", "-1,0"}))
    assert list(map(str, number_format.parse_all(cells))) == [
        str(number_format.parse(cell)) for cell in cells
    ]


def test_legacy_accents_and_grouped_thousands(read):
    matrix = read("g;a;b\nCafé;1.234,5;1 000\n".encode("cp1252"))
    assert (matrix.row_labels, matrix.values.tolist()) == (("Café",), [[1234.5, 1000]])


def test_dropping_and_missing_codes_come_before_transposing(read):
    matrix = read(TABLE, drop_columns=["3"], drop_rows=["x"], na_values=["4.0"], transpose=True)
    assert_array_equal(matrix.values, [[NAN], [-6]])
    assert (matrix.row_labels, matrix.column_labels) == (("a", "c"), ("y",))
    with pytest.raises(InputError, match=r"'d' matches nothing.*'gene', 'a'"):
        read(TABLE, drop_columns=["d"])


@pytest.mark.parametrize("content", [BARE, TABLE])
def test_size_limits_stop_the_reading(read, monkeypatch, content):
    monkeypatch.setattr(limits, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="limit of 5 cells"):
        read(content)
    monkeypatch.setitem(decoding.MAX_LINE_LENGTH, max(decoding.MAX_LINE_LENGTH), 8)
    with pytest.raises(InputError, match="limit of 8 characters"):
        read(content, separator=",")


def test_standard_input_may_be_compressed(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TABLE.encode()))))
    matrix = read_matrix("-")
    assert (matrix.values.tolist(), matrix.source) == (VALUES, "standard input")


def test_text_and_arrays_need_no_heavy_package(tmp_path):
    (tmp_path / "bare").write_text(BARE)
    (tmp_path / "table").write_text(TABLE)
    program = (
        "import sys, mwsdsp.cli.input_flags; from mwsdsp.reading import read_matrix\n"
        "for source in ('bare', 'table', [[1.0]]): read_matrix(source)\n"
        "print({'pandas', 'scipy', 'anndata', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True) == "set()\n"


@SEEDED
@given(MATRICES, st.sampled_from("\t,; "), st.sampled_from(["utf-8", "utf-16"]))
def test_any_bare_matrix_is_read_exactly_as_given(read, values, separator, encoding):
    text = "\n".join(separator.join(map(repr, row)) for row in values.tolist())
    assert_array_equal(read(text.encode(encoding)).values, values)


@SEEDED
@given(MATRICES, st.sampled_from([",.", "\t.", ";,"]), st.text("ab é,;\"'=<", max_size=6))
def test_what_pandas_writes_is_read_back(read, values, marks, name):
    rows, columns = (tuple(f"x{name}{index}x" for index in range(size)) for size in values.shape)
    matrix = read(
        pd.DataFrame(values, rows, columns).to_csv(sep=marks[0], decimal=marks[1]), decimal=marks[1]
    )
    assert_array_equal(matrix.values, values)
    assert (matrix.row_labels, matrix.column_labels) == (rows, columns)


@settings(SEEDED, max_examples=200)
@given(st.lists(st.sampled_from([*'12,,\t; \n\n\n"#.-a', "id", "NA", "inf"]), max_size=30).map("".join))
def test_any_text_gives_a_matrix_or_one_line(read, content):
    try:
        matrix = read(content)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert matrix.values.size and not np.isposinf(matrix.values).any()
