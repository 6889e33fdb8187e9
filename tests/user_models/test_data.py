"""Tables of data, and data that must fit a MiniZinc model."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mwsdsp import InputError, ModelInputs, solve
from mwsdsp.backends.minizinc_data import data_text
from mwsdsp.backends.minizinc_process import Search
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.models.mssp import mssp_model
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.inputs import read_data

MATRIX = np.array([[5.0, 9, 1], [4, 8, 5e-05]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shown(path):
    """With its types, so that 1, 1.0 and True differ."""
    columns = read_data(path).items()
    return repr(
        {name: [None if ModelInputs.is_missing(each) else each for each in cells] for name, cells in columns}
    )


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        *((f"a{mark}b\nx y{mark}1\nz{mark}2\n", {"a": ["x y", "z"], "b": [1, 2]}) for mark in ",;\t|"),
        ("a;b\n0,5;1,250\n2;3,125\n", {"a": [0.5, 2.0], "b": [1.25, 3.125]}),
        ("a\n0,5\n1,5\n", {"a": [0.5, 1.5]}),
        ("a,b\nTrue,5e-05\nFALSE,NA\n\n", {"a": [True, False], "b": [5e-05, None]}),
        ("a,b\n007,1_2\n12,3\n", {"a": ["007", "12"], "b": ["1_2", "3"]}),
        ("my name\n1\n\n0\n\n", {"my name": [1, None, 0]}),
        ('a,b,\n"x,y",,\n\nnone,0,\n', {"a": ["x,y", "none"], "b": [None, 0]}),
    ],
)
def test_a_table_gives_typed_columns(text, columns):
    Path("d.csv").write_text(text)
    assert shown("d.csv") == repr(columns)


def test_encodings_compression_and_workbooks():
    frame = pd.DataFrame({"a": ["lüng", "02"], "b": [True, False], "c": [0.5, None]})
    frame.to_csv("wide.txt", sep="\t", index=False, encoding="utf-16")
    frame.to_csv("western.csv", index=False, encoding="cp1252")
    frame.to_excel("book.xlsx", index=False)
    Path("small.csv.gz").write_bytes(gzip.compress(frame.to_csv(index=False).encode()))
    tables = {shown(name) for name in ("wide.txt", "western.csv", "book.xlsx", "small.csv.gz")}
    assert tables == {repr({"a": ["lüng", "02"], "b": [True, False], "c": [0.5, None]})}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "it is empty"),
        ("a,a\n1,2", "twice"),
        ("a,b\n1,2\n3", "line 3 has 1"),
        ("a\n1,234", "thousands"),
    ],
)
def test_a_bad_table_is_refused(text, message):
    Path("d.csv").write_text(text)
    with pytest.raises(InputError, match=f"d.csv.*{message}"):
        read_data("d.csv")


@pytest.mark.parametrize(
    "text",
    [
        "Our samples\nname,site\na,north\n",
        "Our samples\n\nname\tsite\na\tnorth\n",
        "Our samples,\nname,site\na,north\n",
        "Our samples;;\nof May;;\n;;\nname;site;age\na;north;3\n",
        "Our samples, of May\nname,site,age\na,north,3\n",
    ],
)
def test_a_title_above_the_headings_is_named(text):
    Path("d.csv").write_text(text)
    with pytest.raises(InputError, match=r"d.csv.*('Our samples'.*title|title.*'Our samples')"):
        read_data("d.csv")


def test_a_title_in_a_workbook_is_named():
    pd.DataFrame([["Our samples"], ["name", "site"], ["a", "x"]]).to_excel(
        "d.xlsx", index=False, header=False
    )
    with pytest.raises(InputError, match=r"line 1 \('Our samples'\) looks like a title"):
        read_data("d.xlsx")


def test_a_second_separator_in_every_cell_makes_no_title():
    Path("d.csv").write_text("name,tags\na,x;y\nb,z;w\n")
    assert read_data("d.csv") == {"name": ["a", "b"], "tags": ["x;y", "z;w"]}


def by_site(*arguments, inputs):
    m = mssp_model(*arguments)
    for column, site in enumerate(inputs.data["site"]):
        if site == "north":
            m.takes_col[column].fix(0)
    return m


def test_a_title_above_a_single_column_is_named_when_a_model_misses_the_column(need):
    Path("d.csv").write_text("Our samples\nsite\nnorth\nsouth\nsouth\n")
    with pytest.raises(InputError, match=r"no column 'site'.*'Our samples'"):
        solve(MATRIX, 1, pricing_model=by_site, data="d.csv")
    need("gecode")
    with pytest.raises(InputError, match=r"no model reads.*'Our samples'"):
        in_minizinc("array[COLS] of int", "ok[j] = 1", "d.csv")


@pytest.mark.parametrize("source", ["d.csv", "d.json", "list", "array", "series"])
def test_two_spellings_of_a_level_stay_apart_with_a_warning(source, kernels):
    sites = ["north", "North", "south"]
    Path("d.csv").write_text("\n".join(["site", *sites]))
    Path("d.json").write_text(json.dumps({"site": sites}))
    in_memory = {"list": sites, "array": np.array(sites), "series": pd.Series(sites)}
    data = {"site": in_memory[source]} if source in in_memory else source
    result = solve(MATRIX, 1, pricing_model=by_site, data=data)
    assert [each.columns for each in result.submatrices] == [(1, 2)]
    (warning,) = [each for each in result.warnings if "'site'" in each]
    assert warning.endswith("'north', 'North'")


def test_only_the_columns_that_minizinc_reads_are_warned_of(need, kernels):
    need("gecode")
    table = ("d.csv", "ok,note\nin vivo,x\nin  vivo,X\nin vivo,y")
    result = in_minizinc("array[COLS] of string", 'ok[j] = "in vivo"', table)
    (warning,) = [each for each in result.warnings if "d.csv" in each]
    assert "'ok'" in warning and "'in  vivo'" in warning


def with_an_empty_cell(use):
    def model(*arguments, inputs):
        m = mssp_model(*arguments)
        use(m, inputs.data["usable"][1], inputs)
        return m

    Path("d.csv").write_text("name,usable\na,1\nb,\nc,1\n")
    return solve(MATRIX, 1, pricing_model=model, data="d.csv")


@pytest.mark.parametrize(
    "use",
    [
        lambda m, value, _: not value,
        lambda m, value, _: value != 0,
        lambda m, value, _: value in {0, 1},
        lambda m, value, _: value * m.takes_col[1],
        lambda m, value, _: m.takes_col[1] * value,
        lambda m, value, _: m.takes_col[1] <= value,
        lambda m, value, _: np.array([value], float),
    ],
)
def test_the_use_of_an_empty_cell_is_refused(use):
    with pytest.raises(InputError, match=r"d.csv, line 3, column .usable. has no value"):
        with_an_empty_cell(use)


def test_a_model_may_ask_whether_a_cell_is_empty(kernels):
    result = with_an_empty_cell(lambda m, value, inputs: inputs.is_missing(value) and m.takes_col[1].fix(0))
    assert [each.columns for each in result.submatrices] == [(0, 2)]


def in_minizinc(declaration, condition, data):
    Path("m.mzn").write_text(
        f'include "mwsdsp_inputs.mzn";\n{declaration}: ok;\n'
        f"constraint forall(j in COLS)(takes_col[j] -> {condition});"
    )
    if isinstance(data, tuple):
        Path(data[0]).write_text(data[1])
        data = data[0]
    return solve(MATRIX, 1, pricing_model="m.mzn", data=data)


@pytest.mark.parametrize(
    ("declaration", "condition", "data"),
    [
        ("array[COLS] of bool", "ok[j]", ("d.csv", "ok,j\n1,x\n0,\n1,z")),
        ("array[COLS] of int", "ok[j] = 1", {"ok": np.array([1.0, 0, 1])}),
        ("array[COLS] of float", "ok[j] > 0", ("d.json", '{"ok": [1e-9, 0, 3000000000]}')),
        ("array[COLS] of opt int", "occurs(ok[j])", ("d.csv", "ok\n1\n\n1")),
        ("array[ROWS, COLS] of int", "ok[2, j] = 1", {"ok": np.array([[0, 1, 0], [1, 0, 1]])}),
        ("set of COLS", "j in ok", {"ok": {np.int64(1), 3}}),
        ("enum E = {yes, no}; array[COLS] of E", "ok[j] = yes", ("d.csv", "ok\nyes\nno\nyes")),
    ],
)
def test_data_that_fit_are_taken(need, kernels, declaration, condition, data):
    need("gecode")
    assert [each.columns for each in in_minizinc(declaration, condition, data).submatrices] == [(0, 2)]


@pytest.mark.parametrize(
    "data",
    [
        ("d.csv", "ok\n1\nx\n1"),
        ("d.csv", "ok\n1\n\n1"),
        ("d.csv", "ok\n1\n0"),
        ("d.json", '{"ok": [1, 7, 1]}'),
        ("d.json", '{"ok": [[1], [0], [1]]}'),
        ("d.toml", "ok = 1"),
        ("d.dzn", "ok = [1, 0];"),
        ("d.dzn", "ok = [1, 7, 1];"),
        ("d.dzn", "ok = [1.5, 0, 1];"),
        {"ok": np.array([1, np.nan, 1])},
        {"ok": pd.Series([1, 0.5, 1])},
    ],
)
def test_data_that_do_not_fit_are_refused_by_name(need, data):
    need("gecode")
    source = data[0] if isinstance(data, tuple) else "a Python mapping"
    with pytest.raises(InputError, match=f"the value of ok in {source} does not fit"):
        in_minizinc("array[COLS] of 0..1", "ok[j] = 1", data)


@pytest.mark.parametrize(
    ("declaration", "condition", "value"),
    [
        ("array[ROWS, COLS] of int", "ok[1, j] = 1", np.ones(MATRIX.T.shape)),
        ("enum E = {yes, no}; array[COLS] of E", "ok[j] = yes", ["yes", "maybe", "no"]),
    ],
)
def test_a_turned_table_and_an_unknown_word_are_refused(need, declaration, condition, value):
    need("gecode")
    with pytest.raises(InputError, match="the value of ok in a Python mapping does not fit"):
        in_minizinc(declaration, condition, {"ok": value})


@pytest.mark.parametrize("solver", ["gecode", "chuffed"])
def test_minizinc_gets_every_float_as_it_is(need, solver):
    need(solver)
    floats = [5e-05, -1e20, 1.2345678901234567e-9, 0.1 + 0.2, 1e300, 1e-300, 3e9, 0.0]
    model = f"array[int] of float: x; constraint x = {json.dumps(floats)}; var bool: b; solve satisfy;"
    texts = {"m.mzn": model, "d.json": data_text({"x": floats})}
    assert Search(installations()[solver], max_solutions=0).run(texts, Deadline()).raise_on_error().solutions
