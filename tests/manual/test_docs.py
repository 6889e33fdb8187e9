import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mwsdsp

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "docs/tools"))

import generate  # noqa: E402
import mathematics  # noqa: E402

STALE = "the page is out of date; run python docs/tools/generate.py"


@pytest.mark.parametrize("page", generate.list_pages(), ids=lambda page: page.stem)
def test_a_page_agrees_with_its_sources(page):
    text = page.read_text("utf-8")
    assert generate.regenerate(text) == text, STALE


def test_every_model_has_a_page():
    shown = {
        part[3] for page in generate.list_pages() for part in generate.PART.finditer(page.read_text("utf-8"))
    }
    models = [*ROOT.glob("models/[!_]*.py"), *ROOT.glob("minizinc/*.mzn")]
    assert {path.relative_to(ROOT).as_posix() for path in models} <= shown


@pytest.mark.parametrize("name", ["submatrix", "mssp-natural", "mssp-dolls"])
def test_a_minizinc_page_explains_exactly_the_declared_names(name):
    page = (ROOT / f"docs/models/{name}.md").read_text("utf-8")
    source = "".join((ROOT / part[3]).read_text("utf-8") for part in generate.PART.finditer(page))
    symbols = page.partition("## Symbols")[2].partition("\n## ")[0]
    declared = re.findall(r"^(?:int|float|bool|ann|set|array|var)\b[^:]*: (\w+)", source, re.M)
    assert sorted(re.findall(r"`(\w+)`", symbols)) == sorted(declared)


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^::: mwsdsp\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted([*mwsdsp.__all__, "DisjointSubmatrices", "ModuleFinder"])


def latex(rule):
    return mathematics.Printer({"x": "x_{<i>}", "ROWS": "R"}).format_expression(
        ast.parse(rule, mode="eval").body
    )


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("a - (b - c) >= (a + b) * c", r"a - (b - c) \ge (a + b) \, c"),
        ("sum(m.x[i] + 1 for i in m.ROWS) == m.x[k - 1]", r"\sum_{i \in R} (x_{i} + 1) = x_{k - 1}"),
        ("m.new_name[i, j] <= 1", r"\text{new name}(i, j) \le 1"),
    ],
)
def test_a_rule_keeps_its_meaning_in_latex(rule, expected):
    assert latex(rule) == expected


def test_a_rule_that_cannot_be_printed_is_refused():
    with pytest.raises(ValueError, match="line 1: no LaTeX"):
        latex("sum(m.x[i] for i in m.ROWS if i > 0)")


def test_the_site_builds_with_its_mathematics(tmp_path):
    pytest.importorskip("mkdocs")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert "The best solution, checked against the matrix" in (tmp_path / "api/index.html").read_text("utf-8")
    for notebook in ROOT.glob("docs/notebooks/*.ipynb"):
        assert "data:image/png" in (tmp_path / f"notebooks/{notebook.stem}/index.html").read_text("utf-8")
    page = (tmp_path / "models/big-m/index.html").read_text("utf-8")
    assert '<span class="arithmatex">\\(M_{i,j}\\)' in page
    assert re.search(r'<div class="arithmatex">\\\[\s*\\text\{maximize\}', page)
