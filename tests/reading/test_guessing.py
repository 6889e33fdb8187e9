"""Data are dropped or reshaped only on strong evidence, and the advice of a message works."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mwsdsp import InputError, ReadOptions, read_matrix
from mwsdsp.cli import main

NAN = np.nan
RNG = np.random.default_rng(0)
CELLS = RNG.integers(10, 999, (12, 2))


@pytest.mark.parametrize("names", [("old", "new", "change"), ("control", "treated", "logFC")])
@pytest.mark.parametrize("turn", [False, True])
def test_a_sum_that_is_not_named_as_one_stays(read, names, turn):
    frame = pd.DataFrame(np.column_stack([CELLS, CELLS[:, 1] - CELLS[:, 0]]), columns=names).add_prefix(
        "t", 0
    )
    text = (frame.T if turn else frame).to_csv()
    matrix = read(text, transpose=turn)
    assert_array_equal(matrix.values, frame)
    assert any(f"the total of the others: '{names[1]}'" in note for note in matrix.notes)
    assert read(text, transpose=turn, reader_version=2).shape == (12, 2)


@pytest.mark.parametrize("mark", ["**", "Filtered", "..", ":"])
def test_leading_suppressed_rows_are_data(read, mark):
    matrix = read(f"area,a,b\np,{mark},{mark}\nq,{mark},{mark}\nr,1,2\ns,3,{mark}\n")
    assert_array_equal(matrix.values, [[NAN, NAN], [NAN, NAN], [1, 2], [3, NAN]])
    assert f"Read '{mark}' as missing." in matrix.notes


def test_further_rows_of_a_header_are_named(read):
    matrix = read("gene,a,b\nUnit,mg,mg\nDonor,Ann,Bo\nr,1,2\ns,3,4\n")
    assert matrix.shape == (2, 2) and any(
        "takes in the rows 'Unit', 'Donor'" in note for note in matrix.notes
    )


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(5), pd.Index(list("pqrst"), name="well"), pd.Index(list("pqrst"))]
)
@pytest.mark.parametrize(
    "levels",
    [[[1, 2], [1, 2], ["lh", "rh"]], [["a", "b"], [1, 2, 3]], [["a", "b"], ["x", "y"]], [[1, 2], [10, 20]]],
)
def test_a_header_of_several_levels_from_pandas(read, levels, index):
    columns = pd.MultiIndex.from_product(levels, names=["first", "second", "third"][: len(levels)])
    frame = pd.DataFrame(np.arange(5 * len(columns)).reshape(5, -1) * 1.37 + 0.11, index, columns).round(2)
    matrix = read(frame.to_csv())
    assert_array_equal(matrix.values, frame)
    assert matrix.column_labels == tuple(" / ".join(map(str, each)) for each in columns)
    assert matrix.row_labels == tuple(map(str, index))


def test_counts_below_names_that_repeat_are_no_header(read):
    assert read("id,A,A,B,B\ng1,0,1,0,1\ng2,5,7,1,3\ng3,2,2,9,4\n").shape == (3, 4)


def test_a_parquet_index_of_two_levels_labels_the_rows(read):
    pytest.importorskip("pyarrow")
    index = pd.MultiIndex.from_arrays([[101, 102, 103], [10, 20, 10]], names=["plate", "dose"])
    content = pd.DataFrame([[1.5, 2], [3, 4], [5, 6]], index, ["a", "b"]).to_parquet()
    assert (read(content).shape, read(content).row_labels[0]) == ((3, 2), "101 / 10")
    assert read(content, reader_version=2).shape == (3, 4)


TOOLS = {
    "DIA-NN": "Protein.Group|Protein.Names|Genes|First.Protein.Description|N.Sequences|a|b\n"
    "x||40|kinase|3|7|2\ny||G||4|1|5",
    "DIA-NN, blank": "Protein.Group|Protein.Names|Genes|First.Protein.Description|a|b\nx||F||7|2\ny||G||1|5",
    "DIA-NN, precursors": "Protein.Group|Genes|Proteotypic|Precursor.Charge|Precursor.Id|a|b\n"
    "P|F|1|2|x|7|2\nP|F|1|3|y|1|5",
    "FragPipe": "Protein|Protein ID|Protein Length|Organism|a Spectral Count|a Intensity|b Intensity|"
    "a Total Intensity|"
    "Indistinguishable Proteins\nx|P|90|mouse|3|7|2|9|\ny|Q|80|mouse|4|1|5|9|Z",
    "MaxQuant, from R": "Protein.IDs|Peptides|Score|Intensity.a|Intensity.b|LFQ.intensity.a|LFQ.intensity.b|"
    "Reverse|id\n1|x|3|9.5|4|4|7|2|+|0\n2|y|2|8.5|6|6|1|5||1",
    "QIIME": "index|d__Bacteria;p__A|Unassigned;__|site|pH\nx|7|2|north|7.1\ny|1|5|south|6.9",
    "Olink": "Panel|I|I|I|I|I\nAssay|a|b|Plate ID|QC Warning|QC Deviation from median\n"
    "x|7|2|p1|Pass|0.1\ny|1|5|p1|Pass|0.2\n\nLOD|1|1|||\n"
    "Missing Data freq.|4%|0%|||\nNormalization|Intensity|Intensity|||",
    "names that are numbers": "id|symbol|about|a|b\nx|400|kinase|7|2\ny|G|kinase|1|5",
    "groups before names": "region|country|a|b\nNorth|x|7|2\nNorth|y|1|5",
    "percentages": "m|a|b\nx|7%|2 %\ny|1%|5",
}


@pytest.mark.parametrize("tool", TOOLS)
def test_only_the_measurements_are_read(read, tool):
    matrix = read(TOOLS[tool].replace("|", "\t"))
    assert (matrix.values.tolist(), matrix.row_labels) == ([[7, 2], [1, 5]], ("x", "y"))


@pytest.mark.parametrize("name", ["E3", "e12", "-E3", "D5"])
@pytest.mark.parametrize("cells", ["1,5;2", "1,000.5;2"])
def test_a_label_like_an_exponent_is_a_label(read, name, cells):
    assert read(f"well;a;b\nA3;{cells}\n{name};{cells}\n").row_labels == ("A3", name)


@pytest.mark.parametrize("line", ["1 1 1.5.2", "1 1 1-2", "1 1 1e", "1 1 2 3", "1.5 1 2", "1 1"])
def test_a_damaged_entry_of_matrix_market_is_refused(read, line):
    with pytest.raises(InputError, match=f"line 4: '{re.escape(line)}' is no entry"):
        read(f"%%MatrixMarket matrix coordinate real general\n2 2 2\n2 2 -.5E+1\n{line}\n")


@pytest.mark.parametrize("sizes", ["2 3 4", "%2 3 4", "% 2 3 4", "5 5 4"])
def test_a_line_of_sizes_is_no_record(read, sizes):
    assert read(f"{sizes}\n1 1 4\n1 3 2\n2 2 5\n2 3 1\n", long="1,2,3").values.tolist() == [
        [4, 0, 2],
        [0, 5, 1],
    ]


WIDE = "".join(f"r{i},{i + 0.5},{i % 3},{i * i}\n" for i in range(8))
EXPECTED = np.loadtxt(io.StringIO(WIDE), delimiter=",", usecols=(1, 2, 3))
ADVICE = [
    ("g,a,b,c,site,pH\n" + WIDE.replace("\n", ",north,7\n"), "--keep-columns", EXPECTED),
    (
        "g,a,b,c,site,pH\n" + WIDE.replace("\n", ",north,7\n"),
        "--drop-columns",
        np.column_stack([EXPECTED, [7] * 8]),
    ),
    ("g,a,b,c\nq,too few,too few,too few\n" + WIDE, "--na-values", np.vstack([[NAN] * 3, EXPECTED])),
    ("g,a,b,c\nq,too few,too few,too few\n" + WIDE, "--drop-rows", EXPECTED),
    ("g,a,b,c\nq,too few,too few,too few\n" + WIDE, "--header-rows", EXPECTED),
    ("g,a,b,c\n" + WIDE + "state,ok,ok,bad\n", "--drop-rows", EXPECTED),
    ("g,a,b,c\n" + WIDE.replace(",49", ",lost"), "--drop-columns", EXPECTED[:, :2]),
    ("g,a,b,c\n" + WIDE.replace(",49", ",inf"), "--na-values", np.where(EXPECTED == 49, NAN, EXPECTED)),
    ("g,10,20,30\n" + WIDE, "--header-rows", EXPECTED),
    ("code,a,b,c\n" + WIDE.replace("r", "90"), "--label-columns", EXPECTED),
    ('g,a\nx,"1,234"\ny,"2,500"\n', "--decimal", [[1.234], [2.5]]),
    ("g,a\nдля,1\nимя,2\n".encode("cp1251"), "--encoding", None),
    ("u,v,value\na,x,1\na,y,2\nb,x,3\nb,y,4\nb,y,1\na,x,0\n", "--long", [[1, 2], [3, 5]]),
    (
        "1 2 3\n2\n1 3\n3 2 1 4\n4\n",
        "--item-lists",
        [[1, 1, 1, 0], [0, 1, 0, 0], [1, 0, 1, 0], [1] * 4, [0, 0, 0, 1]],
    ),
]


@pytest.mark.parametrize(("content", "flag", "expected"), ADVICE, ids=range(len(ADVICE)))
def test_following_the_advice_of_a_refusal_gives_the_matrix(
    content, flag, expected, tmp_path, capsys, monkeypatch
):
    (path := tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert main(["inspect", str(path)]) == 2
    advice = re.search(rf"{flag}(=('[^']*'|\S+)| (?!if|--)\S+)?", capsys.readouterr().err)[0]
    read = []
    monkeypatch.setattr(
        "mwsdsp.cli.inspect.read_matrix", lambda *given: read.append(read_matrix(*given)) or read[0]
    )
    words = shlex.split("--encoding cp1251" if flag == "--encoding" else advice)
    assert main(["inspect", str(path), *words]) == 0
    assert_array_equal(read[0].values, [[1], [2]] if expected is None else expected)


@pytest.mark.parametrize("options", [{"features": "all"}, {"gene_names": "ids"}])
def test_a_source_with_no_features_refuses_their_flags(read, options):
    with pytest.raises(InputError, match="does not apply"):
        read("1,2\n3,4\n", **options)
    with pytest.raises(InputError, match="does not apply"):
        read_matrix(np.eye(2), ReadOptions(**options))
