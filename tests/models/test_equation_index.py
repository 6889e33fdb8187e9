"""The index from the paper's equations to the models names only what exists."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
INDEX = ROOT / "docs/models/index.md"

# How each language declares a constraint, an objective or a variable of a given name.
DECLARATIONS = {".py": r"^    (def {name}\(|m\.{name} = )", ".mzn": r'^constraint :: "{name}" '}


def index_entries():
    """Return the equation, the file and the names in each row of the table."""
    entries = []
    for line in INDEX.read_text("utf-8").splitlines():
        if line.startswith("| ("):
            equation, _, file, names = line.strip("| ").split(" | ")
            entries.append((equation, re.search("`(.+)`", file)[1], re.findall(r"`(\w+)`", names)))
    return entries


@pytest.mark.parametrize(("equation", "file", "names"), index_entries())
def test_each_named_constraint_is_in_the_named_file(equation, file, names):
    path = ROOT / file
    source = path.read_text("utf-8")
    assert names
    for name in names:
        assert re.search(DECLARATIONS[path.suffix].format(name=name), source, re.MULTILINE), name


def test_every_equation_of_the_papers_models_is_in_the_index():
    listed = {equation.strip("()") for equation, _, _ in index_entries()}
    expected = "1 2 3 4 5 6a 6b 6c 6d 7a 7b 7c 7d 8 9a 9b 9c 9d 9e 9f"
    assert listed == set(expected.split())


def test_the_readme_links_to_the_index_on_its_first_screen():
    first_lines = (ROOT / "README.md").read_text("utf-8").splitlines()[:10]
    assert "(docs/models/index.md)" in "".join(first_lines)
