"""Run the gallery's commands, and store their pictures: ``python docs/tools/gallery.py``."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [page for page in sorted(ROOT.glob("docs/gallery/*.md")) if page.stem != "index"]


def read_code_block(page: Path, language: str) -> str:
    """Return the page's first fenced block of this language."""
    code_blocks = re.findall(f"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    return str(code_blocks[0])


def run(page: Path, folder: Path) -> str:
    """Return what a page's command prints, in a ``folder`` that has only the examples."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    program, *arguments = shlex.split(read_code_block(page, "sh"))
    if program == "python":
        command = [sys.executable, *arguments]
    else:
        command = [sys.executable, "-m", program, *arguments]
    # The pages are UTF-8, so the command writes that and is read as that, whatever the locale.
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
    return subprocess.check_output(command, cwd=folder, env=environment, encoding="utf-8")


def main() -> None:
    for page in PAGES:
        with tempfile.TemporaryDirectory() as folder:
            print(run(page, Path(folder)))
            shutil.copy(Path(folder, f"{page.stem}.png"), ROOT / "docs/images/gallery")


if __name__ == "__main__":
    main()
