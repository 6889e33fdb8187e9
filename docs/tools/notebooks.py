"""Run the notebooks, and store their output: ``python docs/tools/notebooks.py``.

With ``--check`` nothing is stored. A cell with the tag ``checked`` must then give the text that it shows.
"""

import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbformat import NotebookNode

from mwsdsp.support.files import write_text


def executed(path: Path) -> NotebookNode:
    """The notebook after a run in an empty folder, with nothing in it about this machine."""
    book = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        kernel = AsyncKernelManager(transport="ipc", ip=f"{folder}/kernel")
        client = NotebookClient(book, kernel, timeout=300, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder, cleanup_kc=True)
    book.metadata["language_info"] = {"name": "python"}
    return book


def checked_text(book: NotebookNode) -> list[str]:
    cells = (cell for cell in book.cells if "checked" in cell.metadata.get("tags", ()))
    return [output.get("text") or output.data["text/plain"] for cell in cells for output in cell.outputs]


if __name__ == "__main__":
    for path in sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb")):
        book = executed(path)
        if "--check" not in sys.argv:
            write_text(path, nbformat.writes(book) + "\n")
        elif (new := checked_text(book)) != (old := checked_text(nbformat.read(path, 4))):
            sys.exit("\n".join([f"{path.name} shows", *old, "but now gives", *new]))
        print(f"ran {path.name}")
