"""The example notebook runs in a real kernel, and its cells show what the docs say."""

import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "examples" / "pendulum.ipynb"


def test_the_notebook_runs_and_shows_its_results(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    def shown(last_line):
        """The cell's one output. A warning, or a picture that shows twice, would be a second."""
        (cell,) = [each for each in notebook.cells if re.search(f"(^|\n){last_line}$", each.source)]
        (output,) = cell.outputs
        return output.data

    assert re.search(r'<img src="data:image/png.*Answer: From 8\d', shown("run")["text/html"])
    assert shown(r"run\.dp")["text/plain"].startswith("<DPSolution of 'pendulum'")
    assert int(re.search(r"successes=(\d+)", shown("trial")["text/plain"])[1]) > 900
    assert "image/png" in shown(r"plt\.show\(\)")
    assert "image/png" in shown(r"axes = run\.dp\.plot.*")
    assert (tmp_path / "pendulum-run" / "report.html").exists()
