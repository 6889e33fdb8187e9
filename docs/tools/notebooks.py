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

NOTEBOOK_FOLDER = Path(__file__).parents[1] / "notebooks"
FORMAT_VERSION = 4
CELL_TIMEOUT_SECONDS = 300


def execute_notebook(path: Path) -> NotebookNode:
    """Return the notebook after a run in an empty folder, with nothing in it about this machine."""
    notebook = nbformat.read(path, FORMAT_VERSION)
    with tempfile.TemporaryDirectory() as folder:
        kernel = AsyncKernelManager(transport="ipc", ip=f"{folder}/kernel")
        client = NotebookClient(
            notebook, kernel, timeout=CELL_TIMEOUT_SECONDS, record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=folder, cleanup_kc=True)
    notebook.metadata["language_info"] = {"name": "python"}
    return notebook


def collect_checked_outputs(notebook: NotebookNode) -> list[str]:
    """Return the text of each output of the cells with the tag ``checked``."""
    texts = []
    for cell in notebook.cells:
        if "checked" in cell.metadata.get("tags", ()):
            texts += [output.get("text") or output.data["text/plain"] for output in cell.outputs]
    return texts


def check_stored_outputs(path: Path, executed: NotebookNode) -> None:
    """Exit with both versions if the checked outputs in the file differ from those of the new run."""
    stored_outputs = collect_checked_outputs(nbformat.read(path, FORMAT_VERSION))
    new_outputs = collect_checked_outputs(executed)
    if new_outputs != stored_outputs:
        sys.exit("\n".join([f"{path.name} shows", *stored_outputs, "but now gives", *new_outputs]))


def main() -> None:
    for path in sorted(NOTEBOOK_FOLDER.glob("*.ipynb")):
        notebook = execute_notebook(path)
        if "--check" in sys.argv:
            check_stored_outputs(path, notebook)
        else:
            write_text(path, nbformat.writes(notebook) + "\n")
        print(f"ran {path.name}")


if __name__ == "__main__":
    main()
