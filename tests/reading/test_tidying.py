"""Summary rows, margins, what known tools add, labels, and the choice of columns."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from mwsdsp import InputError, ReadOptions, read_matrix
from mwsdsp.reading.layout import postprocessing
from mwsdsp.reading.layout.summaries import find_summary_rows
from mwsdsp.reading.text import decoding

VALUES, BODY = [[7, 0, 2], [1, 30, 5]], "x,7,0,2\ny,1,30,5\n"


@pytest.mark.parametrize(
    "content",
    [
        "g,a,b,c\nN_unmapped,900,800,70\nN_noFeature,50,60,70\n" + BODY,
        "g,a,b,c\n" + BODY + "__no_feature,90,80,7\nalignment_not_unique,0,0,0\n",
        "# Pathway,a,b,c\nUNMAPPED,90,80,7\nUNINTEGRATED|g__Bacteroides,1,2,3\n" + BODY,
        "Sample,a,b,c\nClass,0,0,1\n" + BODY,
        "UID,NAME,GWEIGHT,a,b,c\nEWEIGHT,,,1,1,1\nx,p,0.5,7,0,2\ny,q,1,1,30,5\n",
        "GID,ORF,NAME,GWEIGHT,a,b,c\nAID,,,,A0X,A1X,A2X\nEWEIGHT,,,,1,1,1\nG1X,x,p,1,7,0,2\nG0X,y,q,1,1,30,5\n",
        "label,Group,numOtus,a,b,c\n0.03,x,3,7,0,2\n0.03,y,3,1,30,5\n",
        "g,a,b,c,Overall\nx,7,0,2,9\ny,1,30,5,36\nOverall,8,30,7,45\n\nSource: a survey, 2020\n* made up\n",
        "g,avg,a,b,c,stdev\nx,3,7,0,2,3.6\ny,12,1,30,5,15.7\nAll figures are made up,,,,,\n",
        "gene\ta b\tc\n" + BODY.replace(",", "\t"),
        "GID,UID,NAME,GWEIGHT,a,b,c\nEWEIGHT,,,,1,1,1\nG1X,x,7,1,7,0,2\nG0X,y,9,1,1,30,5\n",
        "UID,NAME,GWEIGHT,a,b,c\nEWEIGHT,,,1,1,1\nx,,1,7,0,2\ny,,1,1,30,5\n",
        "g,a,b,c\n" + BODY + "no_feature,90,80,7\nambiguous,1,0,0\n",
        "g,a,b,c\n" + BODY + "1,Figures are made up,,\nUpdated,March 2020,,\n",
        "g,a,b,c,Total,%\nx,7,0,2,9,20\ny,1,30,5,36,80\n",
        "gene a b c\n" + BODY.replace(",", "\t"),
    ],
)
def test_what_is_no_data_is_left_out(read, content):
    matrix = read(content)
    assert (matrix.values.tolist(), matrix.row_labels) == (VALUES, ("x", "y"))
    assert matrix.column_labels == ("a", "b", "c") and len(matrix.notes) > 2


def test_one_flag_keeps_everything(read):
    content = "g,Length,a,b,c,Total\nN_unmapped,1,1,1,1,3\nx,5,7,0,2,9\ny,6,1,30,5,36\nTotal,12,9,31,8,48\n"
    assert read(content).values.tolist() == VALUES
    assert read(content, keep_all=True).shape == (4, 5)


NAMES = {"sum": "Summe", "mean": "Mean of all", "std": "StdDev", "var": "Variance", "sem": "StdErr"}
STATISTICS = list(NAMES)


@pytest.mark.parametrize("seed", range(20))
def test_summaries_are_found_anywhere(read, seed):
    rng = np.random.default_rng(seed)
    frame = (
        pd.DataFrame(rng.lognormal(3, 1, (rng.choice([6, 15, 300]), 8))).add_prefix("s").add_prefix("g", 0)
    )
    frame = frame.mask(rng.random(frame.shape) < 0.02 * (seed % 3 == 0))
    kinds = rng.choice(STATISTICS[:3], 1) if seed % 2 else rng.choice(STATISTICS, 3, replace=False)
    extra = frame.agg(list(kinds)).set_axis([f"{NAMES[kind]} {n}" for n, kind in enumerate(kinds)])
    at = len(frame) // 2 if seed % 2 else len(frame)
    table = pd.concat([frame[:at], extra, frame[at:]]).round(3)
    for turn in (False, True):
        matrix = read((table.T if turn else table).to_csv(), transpose=turn)
        assert_array_equal(matrix.values, frame.round(3))


def test_a_column_that_is_left_out_is_not_doubted_too(read):
    assert "read as data" not in " ".join(read("g,s1,s2,baseMean\nx,1,3,2\ny,2,8,5\n").notes)


def test_a_median_goes_with_the_mean_beside_it(read):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 5)).round(2), [*"abcdefghi"], [*"vwxyz"])
    assert read(pd.concat([frame, frame.agg(["median", "mean", "max"])]).to_csv()).shape == (9, 5)


def test_data_are_not_taken_for_summaries():
    rng = np.random.default_rng(0)
    for _ in range(40):
        shape = rng.integers(3, 14, 2)
        centred = rng.normal(size=shape)
        twins = np.vstack([rng.random(shape[1])] * 2 + [np.zeros(shape[1])])
        for values in (
            rng.integers(0, 2, shape),
            rng.integers(-3, 9, shape),
            rng.poisson(rng.lognormal(0, 2, (shape[0], 1)), shape),
            np.vstack([centred - centred.mean(axis=0), np.zeros(shape[1])]),
            np.arange(shape.prod()).reshape(shape) / 7,
            twins,
        ):
            assert find_summary_rows(values.astype(float), None) == {}, values


@pytest.mark.parametrize(
    ("content", "options", "shape", "note"),
    [
        ("1.25,20.5,3\n4,5.75,60\n9,1,0.5\n14.25,27.25,63.5\n", {}, (4, 3), "the total of the others: 4"),
        ("g,a,b,Mean\nx,1,3,2\ny,2,8,5\n", {"label_columns": 1}, (2, 3), "the mean of the others: 'Mean'"),
        (
            "g,a,b,c\n" + BODY + "z,3,3,1\nspike,9000,8000,7000\n",
            {},
            (4, 3),
            "larger than all the others: 'spike'",
        ),
        ("g,a,a,c\n" + BODY + "x,3,3,1\n", {}, (3, 3), "Some row labels repeat"),
        ("from,to,weight\na,b,1\nb,c,2\n", {}, (2, 1), "give --long"),
        ("g,a,a,c\n" + BODY, {}, (2, 3), "Some column labels repeat"),
        ("g,a,b,c\n" + BODY + "y|part,1,3,1\n", {}, (3, 3), "other rows are parts of them: 'y'"),
        ("day 1\tb\tc\n" + BODY.replace(",", "\t"), {}, (2, 3), "if its blanks separate names"),
    ],
)
def test_doubts_are_noted(read, content, options, shape, note):
    matrix = read(content, **options)
    assert matrix.shape == shape and note in " ".join(matrix.notes)


@pytest.mark.parametrize("end", ["z\n", "z,1\n", "a remark in the middle\nz,1,2,3\n"])
def test_a_row_that_is_cut_short_is_no_footnote(read, end):
    with pytest.raises(InputError, match="line 4"):
        read("g,a,b,c\n" + BODY + end)


PROTEINS = """Protein IDs,Score,Kind,Intensity a,LFQ intensity a,LFQ intensity b,id
P1,9,MS,5,7,0,0
P2,8,MS,6,1,30,1
"""


@pytest.mark.parametrize(
    "kept", [(), "LFQ*", "5-6", "LFQ intensity a:LFQ intensity b", (5, "*y b"), ("Protein IDs", "LFQ*")]
)
def test_columns_are_kept_by_name_range_or_pattern(read, kept):
    matrix = read(PROTEINS, keep_columns=kept)
    assert (matrix.values.tolist(), matrix.row_labels) == ([[7, 0], [1, 30]], ("P1", "P2"))


def test_a_name_goes_before_a_range_and_a_miss_is_refused(read):
    assert read("g,2-3,b,c\n" + BODY, keep_columns="2-3").column_labels == ("2-3",)
    assert read("g,a,b,c\n" + BODY, drop_columns="3-").column_labels == ("a",)
    with pytest.raises(InputError, match=r"--keep-columns 'TMT\*' matches nothing"):
        read(PROTEINS, keep_columns="TMT*")


def test_a_very_long_cell_of_text_is_left_out(read):
    assert read(f"g,a,b,c,ids\nx,7,0,2,{'p;' * 10**5}\ny,1,30,5,q\n").values.tolist() == VALUES


@pytest.mark.parametrize("start", ["", "1,2\n", "g,a\nx,1\n", "!Series_title\n"])
@pytest.mark.parametrize("idle", ["\n", "# a\n", ",,\n"])
def test_endless_blank_lines_are_refused(read, monkeypatch, start, idle):
    monkeypatch.setattr(decoding, "MAX_EMPTY_LINES", 500)
    with pytest.raises(InputError, match="limit of 500 blank lines"):
        read(gzip.compress((start + idle * 5000).encode()))


def test_a_line_of_too_many_cells_is_refused(read, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_LINE_CELLS", 100)
    with pytest.raises(InputError, match="line 1 is over the limit of 100 cells"):
        read("1," * 100 + "1")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "content",
    [
        "g,a,b,c\n" + BODY + "ambiguous,3,3,1\n",
        "g,a,b,c\nx,1,0,1\ny,0,1,1\nAVE,1,0,1\n",
        "g,a,b,c\n" + BODY + "MAX,4,15,3\n",
        "g,P,K,Se\nx,1,0,1\ny,0,1,1\nz,1,1,0\n",
        "g,U,V,I\nx,1,0,1\nx,0,1,1\ny,1,1,0\n",
        "PAR1\t1\t5\t3\nx\t7\t0\t2\ny\t1\t30\t5\n",
        "g" * 256 + " ustar ,a,b,c\n" + BODY + "z,3,3,1\n",
        "id,name,a,b,c\nx,p,7,0,2\ny,q,1,30,5\nz,a long protein name,,,\n",
    ],
)
def test_data_that_resemble_something_else_stay(read, content, version):
    assert read(content, reader_version=version).shape == (3, 3)


def test_all_that_describe_adds_is_left_out(read):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 5)).round(2), [*"abcdefghi"], [*"vwxyz"])
    assert_array_equal(read(pd.concat([frame, frame.describe()]).to_csv()).values, frame)


def test_the_total_of_constant_rows_is_left_out(read):
    assert read("g,a,b\nx,0,0\ny,0,0\nTotal,0,0\n").row_labels == ("x", "y")


@pytest.mark.parametrize("version", [1, 2])
def test_the_last_total_of_a_large_sparse_file_is_left_out(tmp_path, monkeypatch, version):
    monkeypatch.setattr(postprocessing, "MAX_SMALL_CELLS", 0)
    scipy.io.mmwrite(tmp_path / "matrix.mtx", scipy.sparse.coo_array([*VALUES, [8, 30, 7]]))
    (tmp_path / "genes.tsv").write_text("x\ny\nTotal\n")
    assert read_matrix(tmp_path, ReadOptions(reader_version=version)).values.tolist() == VALUES


def test_a_cluster_file_may_have_numbers_for_names(read):
    matrix = read("GID,UID,NAME,GWEIGHT,0,30,60\nEWEIGHT,,,,1,1,1\nG1X,11,p,1,7,0,2\nG0X,12,q,1,1,30,5\n")
    assert matrix.values.tolist() == VALUES
    assert (matrix.row_labels, matrix.column_labels) == (("11", "12"), ("0", "30", "60"))


def test_a_header_of_numbered_names_may_lack_its_corner_and_its_tabs(read):
    assert read("s1 s2 s3\n" + BODY.replace(",", "\t")).column_labels == ("s1", "s2", "s3")


def test_keeping_everything_passes_over_the_lists_of_maxquant(read):
    content = "Protein IDs,Counts,Intensity a,Intensity b\nP1,3,5,7\nP2,4;1,6,1\n"
    assert read(content, keep_all=True).values.tolist() == [[5, 7], [6, 1]]


def test_a_numbered_list_of_contents_is_a_cover(read):
    book, content = openpyxl.Workbook(), io.BytesIO()
    sheets = {book.active: [[1, "Counts", 2020], [2, "Rates", 2021]], book.create_sheet(): VALUES}
    for sheet, rows in sheets.items():
        for row in rows:
            sheet.append(row)
    book.save(content)
    assert read(content.getvalue()).values.tolist() == VALUES


def test_version_1_takes_biom_for_text(read):
    content = (
        '{"matrix_type": "dense", "rows": [{"id": "x"}], "columns": [{"id": "a"}], "data": [[7, 4, 5, 2]]}'
    )
    assert read(content, reader_version=1).values.tolist() == [[4, 5]]
