import base64
import csv
import re
from dataclasses import replace
from functools import partial
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from mwsdsp import InputError, Result, Sweep, solve
from mwsdsp.reports import colours
from mwsdsp.reports.arrangement import MAX_SHOWN_LINES, arrange
from mwsdsp.reports.curves import draw_convergence
from mwsdsp.reports.page import write_report
from mwsdsp.reports.tables import write_gmt, write_table
from mwsdsp.reports.wording import explain_bound, format_percent

ODD = [
    "<b>",
    "=A1",
    "$x$",
    r"$\frac$",
    "a\tb",
    "c\nd",
    "e\rf",
    'g,"h"',
    "-1.5",
    "@x",
    "遺伝子",
    "same",
    "same",
]


def quick(matrix, k):
    return solve(matrix, k, method="greedy", pricing_stages=["alternation"], threads=1)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.lists = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        if self.tags and self.tags[-1] == "pre" and data.strip():
            self.lists.append(data.removeprefix("\n").split("\n"))

    def drawings(self):
        contents = [link.partition(",")[2] for link in self.links if link.startswith("data:image/svg")]
        return [ElementTree.fromstring(base64.b64decode(content)) for content in contents]


def report(result, matrix, folder):
    write_report(result, folder / "report.html", matrix)
    return Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def odd():
    frame = pd.DataFrame([[1.0, 2.0, -1.0]] * len(ODD), index=ODD, columns=["</script>", "x", "y"])
    return frame, quick(frame, 1)


def test_the_frame_lists_every_member():
    frame = pd.DataFrame([[5, 4, -9], [-9, -9, 2]], index=["a", "b"], columns=["x", "y", "z"])
    assert quick(frame, 2).to_frame().to_dict("list") == {
        "submatrix": [1, 1, 1, 2, 2],
        "axis": ["row", "column", "column", "row", "column"],
        "index": [0, 0, 1, 1, 2],
        "label": ["a", "x", "y", "b", "z"],
        "weight": [9, 9, 9, 2, 2],
    }


@pytest.mark.parametrize(("name", "delimiter"), [("t.csv", ","), ("t.TSV", "\t")])
def test_a_table_keeps_labels_and_disarms_formulas(odd, tmp_path, name, delimiter):
    write_table(odd[1], tmp_path / name)
    with (tmp_path / name).open(newline="", encoding="utf-8") as file:
        labels = [
            line["label"] for line in csv.DictReader(file, delimiter=delimiter) if line["axis"] == "row"
        ]
    assert labels == [{"=A1": "'=A1", "@x": "'@x"}.get(label, label) for label in ODD]


def test_a_gene_set_is_one_line_of_distinct_labels(odd, tmp_path):
    write_gmt(odd[1], tmp_path / "sets.gmt")
    (line,) = (tmp_path / "sets.gmt").read_text(encoding="utf-8").splitlines()
    name, description, *genes = line.split("\t")
    assert (name, description) == ("submatrix_1", "13 x 2, weight 39")
    assert genes == [*ODD[:4], r"a\tb", r"c\nd", r"e\rf", *ODD[7:-1]]


def test_the_report_is_self_contained_and_labels_stay_text(odd, tmp_path):
    page = report(odd[1], odd[0], tmp_path)
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert "b" not in page.tags and page.tags.count("script") == 1
    assert page.lists == [[*ODD[:4], r"a\tb", r"c\nd", r"e\rf", *ODD[7:]], ["x", "</script>"]]
    assert {"<b>", "$x$", r"$\frac$", r"c\nd", "遺伝子"} <= set(page.drawings()[0].itertext())


def test_the_notebook_view_escapes_labels(odd):
    text = odd[1]._repr_html_()
    assert "&lt;b&gt;, =A1" in text and "and 7 more" in text
    assert not {"b", "script"} & set(Page(text).tags)


@pytest.mark.parametrize(("name", "magic"), [("p.png", b"\x89PNG"), ("p.svg", b"<?xml"), ("p.pdf", b"%PDF")])
def test_the_suffix_picks_the_plot_format(odd, tmp_path, caplog, name, magic):
    figure = odd[1].plot(odd[0], tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (tmp_path / name).read_bytes().startswith(magic)
    assert figure.get_suptitle() == "1 submatrix of total weight 39, proven optimal"
    assert ("font lacks" in caplog.text) == (name != "p.svg")


def test_a_saved_result_is_drawn_from_its_file_as_prepared(tmp_path):
    np.savetxt(tmp_path / "m.txt", [[1.5, 9.5], [2.5, 7.5]])
    solve(tmp_path / "m.txt", 2, threshold=5, output=tmp_path / "r.json")
    result = Result.load(tmp_path / "r.json")
    assert arrange(result, None).cells.tolist() == [[4.5, -3.5], [2.5, -2.5]]
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_drawing_needs_the_matrix_that_was_solved(odd):
    frame, result = odd
    for matrix, message in ((None, "pass the matrix"), (frame.T, "13 x 3"), (2 * frame, "not the matrix")):
        with pytest.raises(InputError, match=message):
            result.plot(matrix)


@pytest.mark.parametrize(
    ("matrix", "k"),
    [
        ([[-1, -2], [-3, 0]], 2),
        ([[-np.inf]], 1),
        (pd.DataFrame([[1, -np.inf, 2, -1, np.nan]]).add_prefix("a long name " * 9), 2),
        ([[1e300, -1e300], [-1e-300, 3e299]], 2),
        ([[1e-310, -1e-310], [-1e-310, 3e-310]], 2),
        (2 * np.eye(100) - 1, 100),
    ],
    ids=["nothing", "forbidden", "one row", "huge", "tiny", "100 submatrices"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_unusual_results_have_every_view(tmp_path, matrix, k):
    result = quick(matrix, k)
    page = report(result, matrix, tmp_path)
    assert page.tags.count("article") == len(result.submatrices) == result.to_frame()["submatrix"].nunique()
    assert len(page.drawings()) == 2
    assert explain_bound(result) in result._repr_html_()


def test_submatrices_that_share_lines_are_marked_where_they_are():
    matrix = np.random.default_rng(0).normal(size=(30, 20))
    result = quick(matrix, 6)
    layout = arrange(result, matrix)
    heat, key = result.plot(matrix).axes[:2]
    owners = key.images[0].get_array()
    centres = np.argwhere(np.ones(matrix.shape))[:, ::-1]
    assert len(heat.patches) == 6
    for each, outline in zip(result.submatrices, heat.patches, strict=True):
        inside = outline.get_path().contains_points(centres).reshape(matrix.shape)
        assert layout.cells[inside].sum() == pytest.approx(each.weight)
        assert ((owners == owners[inside][0]).all(axis=2) == inside).all()
    for members in (*layout.rows.members[:2], *layout.columns.members[:2]):
        assert (np.diff(np.flatnonzero(members)) == 1).all()


def test_a_tall_matrix_is_sampled_but_its_lists_are_complete(tmp_path):
    matrix = np.full((20_000, 4), -9.0)
    matrix[::2, :2], matrix[7, 3] = 1, 5
    result = quick(matrix, 2)
    rows = arrange(result, matrix).rows
    assert len(rows.shown) <= MAX_SHOWN_LINES and 7 in rows.shown
    assert [len(labels) for labels in report(result, matrix, tmp_path).lists] == [10_000, 2, 1, 1]
    assert (tmp_path / "report.html").stat().st_size < 300_000


def test_a_huge_penalty_does_not_bleach_the_colours():
    cells = np.array([[2.0, -1e9, -np.inf, 0.0, -1.0]])
    shades = colours.compute_shades(cells, colours.choose_colour_limit(cells))
    np.testing.assert_array_equal(shades, [[1, 0, np.nan, 0.5, 0.25]])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "proven to be the best possible"),
        ({"gap": 5e-5}, "at most 0.005% heavier.*counts as optimal"),
        ({"gap": 0.25, "upper_bound": 48.75, "status": "feasible"}, "48.75.*25.0% heavier.*not proven"),
        ({"submatrices": ()}, "choose nothing"),
        ({"submatrices": (), "status": "feasible"}, "stopped before"),
    ],
)
def test_the_verdict_claims_only_what_is_proven(odd, changes, words):
    assert re.search(words, explain_bound(replace(odd[1], **changes)))


def test_only_a_closed_gap_reads_as_zero():
    assert [format_percent(gap) for gap in (1e-12, 2e-7, 0.0042, 1.5)] == ["0%", "2e-05%", "0.42%", "150.0%"]


def test_under_costs_the_figures_are_net_and_the_shares_add_up(tmp_path):
    matrix = np.array([[5.0, 4, -9], [-9, -9, 4]])
    result = solve(matrix, 2, method="greedy", pricing_stages=["alternation"], column_cost=1, max_rows=1)
    report(result, matrix, tmp_path)
    page, rules = (tmp_path / "report.html").read_text("utf-8"), "the rules --max-rows 1 --column-cost 1."
    assert re.findall(r"<td>([\d.]+)</td><td>([\d.]+)%</td>", page) == [("7", "70.0"), ("3", "30.0")]
    for text in (page, result._repr_html_(), result.plot(matrix).get_suptitle()):
        assert "2 submatrices of total net weight 10" in text and rules in text
    assert "13 less 3 in row and column costs" in page and "<dt>min rows" not in page
    figure = Sweep([result]).plot()
    assert rules in figure.get_suptitle() and figure.axes[0].get_ylabel() == "total net weight"


def test_an_empty_answer_under_rules_does_not_blame_the_cells():
    text = solve([[5.0, -9], [-9, 4]], 2, method="milp", min_columns=2)._repr_html_()
    assert "No allowed submatrix of positive weight" in text and "choose nothing" in text
    assert "No cell" not in text


def test_the_name_of_a_model_stays_text(odd, tmp_path):
    result = replace(odd[1], config={**odd[1].config, "master": "<b>$\\frac$\n.py:f"})
    assert "b" not in report(result, odd[0], tmp_path).tags
    for text in ((tmp_path / "report.html").read_text("utf-8"), result._repr_html_()):
        assert r"the model &lt;b&gt;$\frac$\n.py:f" in text
    for draw in (partial(result.plot, odd[0]), Sweep([result]).plot):
        draw(tmp_path / "p.svg")
        assert r"<b>$\frac$\n.py:f" in "".join(ElementTree.parse(tmp_path / "p.svg").getroot().itertext())


@pytest.mark.parametrize(("scale", "unit"), [(1, 1), (1e8, 1e9)])
def test_the_lp_value_is_plotted_with_the_bound(odd, tmp_path, scale, unit):
    matrix = np.random.default_rng(0).normal(size=(14, 9)) * scale
    result = solve(matrix, 3, method="cg", iterations=4, pricing_stages=["enumeration"])
    lines = {line.get_label(): line for line in draw_convergence(result).axes[0].lines}
    expected = [(each.time, each.lp_value / unit) for each in result.rounds]
    np.testing.assert_allclose(lines["LP value"].get_xydata(), expected)
    assert len(expected) == 4 and "proven upper bound" in lines
    assert "LP value" in report(result, matrix, tmp_path).drawings()[1].itertext()
    assert len(draw_convergence(odd[1]).axes[0].lines) == 2
