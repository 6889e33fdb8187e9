import re
import runpy
import shlex
from pathlib import Path

import pytest

from mwsdsp.cli import main

pytest.importorskip("sklearn")

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def test_the_tutorial_runs_and_prints_what_it_says(tmp_path, monkeypatch, capsys, kernels):
    monkeypatch.chdir(tmp_path)
    (_, script), *commands = map(shlex.split, "".join(blocks("tutorial.md", "sh")).splitlines())
    runpy.run_path(str(ROOT / script))
    assert blocks("tutorial.md", "python")[0] in (ROOT / script).read_text("utf-8")
    assert capsys.readouterr().out.split() == blocks("tutorial.md", "text")[0].split()
    for words in commands:
        assert main(words[1:]) == 0, words
    assert {"tutorial.png", "wine.html", "members.tsv", "k.png"} <= {path.name for path in tmp_path.iterdir()}
