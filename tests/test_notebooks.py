"""Every notebook runs, at the reduced size that STREAKS_QUICK asks for."""

import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).resolve().parent.parent / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@each_notebook
def test_it_is_committed_without_outputs(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert cells
    assert not any(cell.outputs or cell.execution_count for cell in cells)


@each_notebook
def test_it_runs_without_warnings(path, request, repository, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    if any("COVID_DATA" in cell.source for cell in code_cells(notebook)):
        cases = request.getfixturevalue("shared") / "covid/australia_daily_cases.csv"
        if not cases.is_file():
            pytest.skip(f"the case counts, {cases}, are absent")
        monkeypatch.setenv("COVID_DATA", str(cases))
    monkeypatch.setenv("STREAKS_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    shutil.copytree(repository / "fits_samples", tmp_path / "fits_samples")
    (folder := tmp_path / "notebooks").mkdir()
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert outputs
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
