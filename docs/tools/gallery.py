"""Run the gallery's commands, and store their pictures: ``python docs/tools/gallery.py``."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [page for page in sorted(ROOT.glob("docs/gallery/*.md")) if page.stem != "index"]


def block(page: Path, language: str) -> str:
    """The first fenced block of this language."""
    return str(re.findall(f"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)[0])


def run(page: Path, folder: Path) -> str:
    """What a page's command prints, in a ``folder`` that has only the examples."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    program, *words = shlex.split(block(page, "sh"))
    start = [sys.executable] if program == "python" else [sys.executable, "-m", program]
    return subprocess.check_output([*start, *words], cwd=folder, text=True)


if __name__ == "__main__":
    for page in PAGES:
        with tempfile.TemporaryDirectory() as folder:
            print(run(page, Path(folder)))
            shutil.copy(Path(folder, f"{page.stem}.png"), ROOT / "docs/images/gallery")
