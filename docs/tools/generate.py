"""Rewrite the generated parts of all pages: ``python docs/tools/generate.py``.

A part lies between ``<!-- generated: KIND PATH -->`` and ``<!-- end generated -->``. KIND is a key of
`WRITERS`, and PATH is a file of the repository. The text around the parts is left as it is.
"""

import re
from pathlib import Path

from mathematics import format_formulation

from mwsdsp.support.files import write_text

ROOT = Path(__file__).resolve().parents[2]
PART = re.compile(r"(<!-- generated: (\w+) (\S+) -->\n).*?(<!-- end generated -->)", re.DOTALL)
LANGUAGES = {".py": "python", ".mzn": "minizinc", ".dzn": "minizinc", ".toml": "toml"}


def format_source(path: Path) -> str:
    """Return the file itself, under its name."""
    name = path.relative_to(ROOT).as_posix()
    text = path.read_text(encoding="utf-8")
    return f"`{name}`:\n\n```{LANGUAGES[path.suffix]}\n{text}```"


def format_section(path: Path) -> str:
    """Return a model's mathematics and its source, for a page that has several models."""
    return f"{format_formulation(path, '###')}\n\n### Source\n\n{format_source(path)}"


WRITERS = {"source": format_source, "formulation": format_formulation, "section": format_section}


def list_pages() -> list[Path]:
    """Return the pages that have a generated part."""
    all_pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    return [page for page in all_pages if PART.search(page.read_text("utf-8"))]


def regenerate(text: str) -> str:
    """Return a page's text with every generated part written anew."""
    return PART.sub(_regenerate_part, text)


def _regenerate_part(part: re.Match[str]) -> str:
    opening, kind, path, closing = part.groups()
    content = WRITERS[kind](ROOT / path)
    return f"{opening}\n{content}\n\n{closing}"


def main() -> None:
    for page in list_pages():
        old_text = page.read_text("utf-8")
        new_text = regenerate(old_text)
        if new_text != old_text:
            write_text(page, new_text)
            print(f"rewrote {page.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
