"""The tutorial runs in a real kernel, and shows what it says."""

import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.ipynb"


def test_it_is_stored_without_outputs():
    cells = nbformat.read(TUTORIAL, 4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_it_plays_trains_benchmarks_and_shows(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    notebook = nbformat.read(TUTORIAL, 4)
    notebook.cells.append(
        nbformat.v4.new_code_cell('sum(results.costs("mine")) < sum(results.costs("random"))')
    )
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    printed = "".join(output.get("text", "") for output in outputs)
    staying, driving = (int(cost.replace(",", "")) for cost in re.findall(r"costs \$([\d,]+)", printed))
    assert driving < staying
    assert outputs[-1].data["text/plain"] == "True"
    assert any("image/gif" in output.get("data", ()) for output in outputs)
    assert list(tmp_path.glob("*/report.html"))
