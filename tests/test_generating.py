import itertools
import json

import numpy as np
import pytest

from mwsdsp import InputError, read_matrix, solve
from mwsdsp.blocks import Block, memberships, overlaps
from mwsdsp.cli import main
from mwsdsp.generating import LAYOUTS, generate, load_truth
from mwsdsp.rules import NO_RULES

TRAPS = LAYOUTS[1:]


def truth_weight(generated):
    return sum(block.weight(generated.matrix) for block in generated.truth)


def exact_greedy(matrix, k):
    """The greedy method with every step solved by trying all sets of columns."""
    subsets = np.array(list(itertools.product([0, 1], repeat=matrix.shape[1])))
    blocks = []
    for _ in range(k):
        sums = np.maximum(NO_RULES.without(matrix, blocks), -1e6) @ subsets.T
        best = np.maximum(sums, 0).sum(axis=0).argmax()
        blocks.append(Block.where(sums[:, best] > 0, subsets[best]))
    return sum(block.weight(matrix) for block in blocks)


@pytest.mark.parametrize("layout", TRAPS)
@pytest.mark.parametrize(("rows", "columns", "k"), [(6, 6, 2), (40, 10, 2), (15, 9, 3), (40, 12, 4)])
def test_traps_defeat_an_exact_greedy_start(layout, rows, columns, k):
    for seed in range(5):
        generated = generate(rows, columns, k, family="trap", layout=layout, seed=seed)
        assert exact_greedy(generated.matrix, k) < 0.97 * truth_weight(generated)


def test_a_trap_defeats_the_greedy_method():
    generated = generate(20, 10, 2, family="trap")
    result = solve(generated.matrix, 2, method="greedy", pricing_stages=["alternation"])
    assert 0.5 * truth_weight(generated) < result.objective < 0.9 * truth_weight(generated)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_blocks_are_disjoint_and_of_the_papers_size(layout):
    for (rows, columns), k, scale in itertools.product([(14, 14), (61, 30)], range(1, 8), [0.5, 1]):
        truth = generate(rows, columns, k, layout=layout, scale=scale).truth
        size = int(rows * scale / k), int(columns * scale / k)
        assert [(len(block.rows), len(block.columns)) for block in truth] == [size] * k
        assert not overlaps(truth, (rows, columns)).any()


@pytest.mark.parametrize(
    ("layout", "rows", "columns"),
    [("diagonal", [0, 0, 0], [0] * 3), ("staircase", [6, 2, 6], [0] * 3), ("comb", [6, 6, 6], [0] * 3),
     ("zigzag", [6, 0, 0], [0, 0, 6])],
)  # fmt: skip
def test_layouts_share_the_documented_lines(layout, rows, columns):
    sides = memberships(generate(30, 30, 3, layout=layout).truth, (30, 30))
    shared = [[(a & b).sum() for a, b in itertools.combinations(side, 2)] for side in sides]
    assert shared == [rows, columns]


@pytest.mark.parametrize(
    ("family", "inside", "outside"), [("planted", (1, 0.5), (-1, 1)), ("trap", (1, 0.1), (-1, 0.1))]
)
def test_distributions(family, inside, outside):
    matrix, truth = generate(400, 200, 2, family=family)
    implanted = np.isinf(NO_RULES.without(matrix, truth))
    for cells, expected in ((matrix[implanted], inside), (matrix[~implanted], outside)):
        assert (cells.mean(), cells.std()) == pytest.approx(expected, abs=0.02)


def test_noise_has_no_truth():
    matrix, truth = generate(300, 200, family="noise")
    assert truth == ()
    assert (matrix.mean(), matrix.std()) == pytest.approx((0, 1), abs=0.02)


def test_the_seed_decides():
    first, again, other = (generate(20, 10, 2, seed=seed).matrix for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("name", ["m.npy", "m.tsv", "m.csv", "m.txt.gz"])
def test_command_writes_the_same_matrix_in_every_format(tmp_path, name):
    assert main(["generate", str(tmp_path / name), *["--rows", "20", "--columns", "9", "-k", "3"]]) == 0
    matrix, truth = generate(20, 9, 3)
    assert np.array_equal(read_matrix(tmp_path / name).values, matrix)
    assert [each.key for each in load_truth(tmp_path / "m.truth.json", (20, 9))] == [b.key for b in truth]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("m.xlsx -k 2", "must end in"),
        ("m.npy.gz -k 2", "must end in"),
        ("none/m.tsv -k 2", "does not exist"),
        ("m.tsv", "needs -k"),
        ("m.tsv -k 0", "K must be"),
        ("m.tsv -k 2 --seed -1", "seed must be"),
        ("m.tsv -k 2 --scale nan", "scale must be"),
        ("m.tsv -k 11", "at least 1 x 1"),
        ("m.tsv -k 4 --family trap", "at least 3 x 1"),
        ("m.tsv -k 1 --family trap", "a trap needs"),
        ("m.tsv -k 2 --family trap --layout diagonal", "a trap needs"),
        ("m.tsv --family noise --scale 0.5", "implants nothing"),
        ("m.tsv -k 2 --rows 9999999999 --columns 9999999999", "does not fit in memory"),
    ],
)
def test_command_refuses_bad_arguments(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["generate", "--rows", "10", "--columns", "10", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("submatrices", "message"),
    [
        (3, "is not JSON that lists"),
        ([{"rows": [0]}], "is not JSON that lists"),
        ([{"rows": [0], "columns": [2]}], "outside the 2 x 2"),
        ([{"rows": [], "columns": [1]}], "empty"),
        ([{"rows": [0], "columns": [1]}] * 2, "share a cell"),
    ],
)
def test_a_bad_truth_is_refused(tmp_path, submatrices, message):
    (tmp_path / "t.json").write_text(json.dumps({"submatrices": submatrices}))
    with pytest.raises(InputError, match=message):
        load_truth(tmp_path / "t.json", (2, 2))
