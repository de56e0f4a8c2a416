"""Run the tutorial, and store its outputs in the notebook."""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from mess_env.files import write_atomically

TUTORIAL = Path(__file__).parents[1] / "tutorial.ipynb"


def main() -> None:
    """Notices on stderr, such as that of the first compile, belong to one machine and are not stored."""
    notebook = nbformat.read(TUTORIAL, 4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, resources=resources, record_timing=False, coalesce_streams=True).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    write_atomically(TUTORIAL, nbformat.writes(notebook) + "\n", overwrite=True)


if __name__ == "__main__":
    main()
