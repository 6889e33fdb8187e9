import itertools
import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brute import check_ruled, optimum

from mwsdsp import Result, read_matrix
from mwsdsp.cli import main

ROOT = Path(__file__).parents[2]


def covered(matrix, blocks):
    return sum(matrix[cell] for cell in {cell for block in blocks for cell in itertools.product(*block)})


def uses(matrix, blocks, side):
    return np.bincount([line for block in blocks for line in block[side]], minlength=matrix.shape[side])


#: What an answer is worth under each example that states a whole problem; False if it is not allowed.
WORTHS = {
    "size_cost": lambda m, blocks: covered(m, blocks) - sum(len(columns) ** 2 for _, columns in blocks),
    "bands": lambda m, blocks: (
        all(np.ptp(m[np.ix_(*each)], axis=1).max() <= 1 for each in blocks) and covered(m, blocks)
    ),
    "fixed_charge": lambda m, blocks: covered(m, blocks) - 4 * (uses(m, blocks, 1) > 0).sum(),
    "partition": lambda m, blocks: {*uses(m, blocks, 0), *uses(m, blocks, 1)} == {1} and covered(m, blocks),
    "two_each": lambda m, blocks: uses(m, blocks, 0).max() <= 2 and covered(m, blocks),
}


@pytest.mark.parametrize(
    ("example", "page", "solvers"),
    [
        ("swap_solver", "swap-a-solver", ["glpk", "cbc", "gecode"]),
        ("custom_pricer", "write-a-pricer", []),
        ("restricting_pricer", "write-a-pricer", []),
        ("custom_master", "change-the-master", []),
    ],
)
def test_an_example_prints_what_its_page_says(example, page, solvers, need, capsys):
    need(*solvers)
    runpy.run_path(str(ROOT / "examples" / f"{example}.py"))
    assert f"```text\n{capsys.readouterr().out}```" in (ROOT / "docs/how-to" / f"{page}.md").read_text(
        "utf-8"
    )


def test_the_example_of_the_readme(kernels, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    (block,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    exec(block, names := {})
    result = names["result"]
    best = optimum(pd.read_csv(result.input["source"], index_col=0), result.k)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    assert result.submatrices[0].row_labels[0] in capsys.readouterr().out


@pytest.mark.parametrize(
    "page",
    [
        "../README",
        "index",
        "reports",
        "export",
        "how-to/swap-a-solver",
        "how-to/factorise-a-binary-table",
        "configuration",
    ],
)
def test_the_commands_of_a_page_run(page, need, kernels, tmp_path, monkeypatch):
    need("cbc", "glpk", "gecode", "chuffed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text("utf-8"), re.DOTALL)
    assert blocks
    for words in map(shlex.split, "".join(blocks).splitlines()):
        if words[0] in ("scripts/example", "scripts/test", "."):  # These set up what this test runs in.
            continue
        status = main(words[1:]) if words[0] == "mwsdsp" else subprocess.run(words).returncode
        assert status == 0, words


def commands_of(page):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    return "".join(blocks).splitlines()


def solved(line, folder):
    words = shlex.split(line, comments=True)
    assert main([*words[1:], "--output", str(folder / "result.json")]) == 0
    return read_matrix(words[2]).values, Result.load(folder / "result.json")


def is_a_stretch(rows, columns):
    return columns[-1] - columns[0] == len(columns) - 1


def has_both_groups(rows, columns):
    return bool({0, 1} & set(columns) and {2, 3} & set(columns))


def best_with_columns(matrix, k, allows):
    """Try every choice of allowed column sets; each row then joins its best disjoint ones."""

    def subsets(items):
        return [each for size in range(len(items) + 1) for each in itertools.combinations(items, size)]

    def weight(sets):
        unions = (list(itertools.chain(*each)) for each in subsets(sets))
        sums = [matrix[:, union].sum(axis=1) for union in unions if len(union) == len(set(union))]
        return np.max(sums, axis=0).sum()

    allowed = [columns for columns in subsets(range(matrix.shape[1]))[1:] if allows((), columns)]
    return max(map(weight, itertools.combinations(allowed, k)))


def is_within_budget(blocks):
    return sum(len(columns) for _, columns in blocks) <= 5


WITH_MODELS = [
    *commands_of("docs/how-to/add-a-constraint.md"),
    *commands_of("docs/how-to/change-the-master.md"),
]


@pytest.mark.parametrize("line", WITH_MODELS, ids=lambda line: re.search(r"models/(\S+)", line)[1])
def test_an_example_model_proves_what_its_page_says(line, need, kernels, tmp_path, monkeypatch):
    need("gecode")
    monkeypatch.chdir(ROOT)
    matrix, result = solved(line, tmp_path)
    assert line.endswith(f"# {result.objective:g}, {result.status}") and not result.warnings
    blocks = [(each.rows, each.columns) for each in result.submatrices]
    if "budget" in line:
        assert is_within_budget(blocks) and result.objective < optimum(matrix, result.k)
    elif name := next(filter(line.__contains__, WORTHS), None):
        assert WORTHS[name](matrix, blocks) == pytest.approx(result.objective)
    else:
        allows = is_a_stretch if "consecutive" in line else has_both_groups
        assert all(allows(*block) for block in blocks)
        check_ruled(matrix, result.k, {}, result, best_with_columns(matrix, result.k, allows))


def test_every_example_model_is_run():
    assert all(f"models/{path.name}" in " ".join(WITH_MODELS) for path in ROOT.glob("examples/models/*.*"))
    in_readme = next(line for line in commands_of("README.md") if "--pricing-model" in line)
    assert in_readme.removesuffix(" -v") in " ".join(WITH_MODELS)


def test_the_example_of_the_rules(kernels, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    (line,) = commands_of("docs/rules.md")
    result = solved(line, tmp_path)[1]
    weight, rows = map(sum, zip(*((each.weight, len(each.rows)) for each in result.submatrices), strict=True))
    said = f"weights of {weight:g} in {rows} rows, and the objective {result.objective:g}."
    assert said in (ROOT / "docs/rules.md").read_text("utf-8")
