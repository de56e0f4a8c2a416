"""The tutorial runs in a real kernel, shows what it says, and is stored with today's outputs."""

import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.ipynb"


def shown(notebook):
    """The text that each cell of code gives, without notices on stderr."""
    return [
        "".join(
            out.get("text", "") + out.get("data", {}).get("text/markdown", "")
            for out in cell.outputs
            if out.get("name") != "stderr"
        )
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


def test_it_plays_trains_benchmarks_and_shows(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    notebook = nbformat.read(TUTORIAL, 4)
    stored = shown(notebook)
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
    assert (tmp_path / "results" / "tutorial.html").is_file()

    # What follows training has other numbers on another processor, and so is compared by its words.
    fresh, advice = shown(notebook)[:-1], "run `python docs/building/tutorial.py`"
    assert stored[:2] == fresh[:2], advice
    words = [[set(re.findall("[A-Za-z]{3,}", text)) for text in texts] for texts in (stored, fresh)]
    assert words[0] == words[1], advice
