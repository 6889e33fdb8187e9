import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from brute import optimum

from mwsdsp.cli import main

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("example", "page", "solvers"),
    [
        ("swap_solver", "swap-a-solver", ["glpk", "cbc", "gecode"]),
        ("custom_pricer", "write-a-pricer", []),
        ("custom_master", "add-a-constraint", []),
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


@pytest.mark.parametrize("page", ["export", "worked-example", "how-to/swap-a-solver"])
def test_the_commands_of_a_page_run(page, need, tmp_path, monkeypatch):
    need("cbc", "glpk", "gecode")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text("utf-8"), re.DOTALL)
    assert blocks
    for words in map(shlex.split, "".join(blocks).splitlines()):
        status = main(words[1:]) if words[0] == "mwsdsp" else subprocess.run(words).returncode
        assert status == 0, words
