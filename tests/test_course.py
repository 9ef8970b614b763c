from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
LESSONS = sorted([*ROOT.glob("formulations/*.ipynb"), *ROOT.glob("heuristics/*.ipynb")])


@pytest.mark.slow
@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_runs_and_draws(path):
    lesson = nbformat.read(path, as_version=4)
    NotebookClient(lesson, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    assert any("image/png" in output.get("data", ()) for cell in lesson.cells for output in cell.get("outputs", ()))
