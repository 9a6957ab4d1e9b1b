"""Write `format_1.npz`, the saved run that every later version must still load.

Run it only while format 1 is unreleased: `python tests/io/runs/write_format_1.py`. A later format
gets a file of its own.
"""

import dataclasses
import shutil
import tempfile
from pathlib import Path

import dpcompare as dc

if __name__ == "__main__":
    problem = dataclasses.replace(dc.load("double_integrator"), horizon=2)
    states = [[0, 0], [0.8, 0], [-0.95, 0], [0.6, 0.6]]
    run = dc.compare(problem, "all", grid=20, inputs=3, at=states, runs=20)
    assert run.report["format"] == 1
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(run.save(folder) / "run.npz", Path(__file__).with_name("format_1.npz"))
