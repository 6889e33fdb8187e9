"""Rewrite the generated parts of all pages: ``python docs/tools/generate.py``.

A part lies between ``<!-- generated: KIND PATH -->`` and ``<!-- end generated -->``. KIND is a key of
`WRITERS`, and PATH is a file of the repository. The text around the parts is left as it is.
"""

import re
from pathlib import Path

from mathematics import formulation

from mwsdsp.support.files import write_text

ROOT = Path(__file__).resolve().parents[2]
PART = re.compile(r"(<!-- generated: (\w+) (\S+) -->\n).*?(<!-- end generated -->)", re.DOTALL)
LANGUAGES = {".py": "python", ".mzn": "minizinc", ".dzn": "minizinc", ".toml": "toml"}


def source(path: Path) -> str:
    """The file itself, under its name."""
    text = path.read_text(encoding="utf-8")
    return f"`{path.relative_to(ROOT).as_posix()}`:\n\n```{LANGUAGES[path.suffix]}\n{text}```"


def section(path: Path) -> str:
    """A model's mathematics and its source, for a page that has several models."""
    return f"{formulation(path, '###')}\n\n### Source\n\n{source(path)}"


WRITERS = {"source": source, "formulation": formulation, "section": section}


def pages() -> list[Path]:
    """The pages that have a generated part."""
    return [
        page
        for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
        if PART.search(page.read_text("utf-8"))
    ]


def refreshed(text: str) -> str:
    """A page's text with every generated part written anew."""
    return PART.sub(lambda part: f"{part[1]}\n{WRITERS[part[2]](ROOT / part[3])}\n\n{part[4]}", text)


if __name__ == "__main__":
    for page in pages():
        old = page.read_text("utf-8")
        if (new := refreshed(old)) != old:
            write_text(page, new)
            print(f"rewrote {page.relative_to(ROOT)}")
