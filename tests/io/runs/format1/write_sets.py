"""How `long.npz` and `sets.npz` were made, with the first release. They are never made again.

`long.npz` is a run over a horizon at which later releases find another inner set. `sets.npz` holds
what the first release said of the inner and outer sets of each run, after loading it.
"""

import dataclasses
import shutil
import tempfile
from pathlib import Path

import numpy as np

import dpcompare as dc

HERE = Path(__file__).parent
ANGLES = np.linspace(0.1, 6.1, 16)
DIRECTIONS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def answers(run):
    found = {}
    for name in ("inner", "outer"):
        if solution := getattr(run, name):
            found[f"{name}/support"] = solution.region.support(DIRECTIONS)
    if not run.inner.region.is_empty:
        corners = run.inner.region.support_point(DIRECTIONS)
        found["starts"] = starts = corners[::4] + 1e-3 * (corners.mean(axis=0) - corners[::4])
        policies, steps = list(map(run.inner.controller, starts)), range(run.problem.horizon)
        found["inputs"] = [[policy(corners, step) for step in steps] for policy in policies]
    return found


if __name__ == "__main__":
    problem = dataclasses.replace(
        dc.load("double_integrator"),
        noise=dc.Gaussian([0, 0], np.diag([1e-4, 4e-4])),
        target=dc.Polytope.box([-0.3, -0.1], [0.3, 0.1]),
        inputs=dc.Polytope.box([-0.3], [0.3]),
        horizon=8,
        beta=0.95,
    )
    run = dc.compare(problem, ["inner", "outer"])
    assert run.report["format"] == 1
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(run.save(scratch) / "run.npz", HERE / "long.npz")
    found = {}
    for name in ("long", "correlated"):
        loaded = answers(dc.load_run(HERE / f"{name}.npz"))
        found |= {f"{name}/{key}": each for key, each in loaded.items()}
    np.savez_compressed(HERE / "sets.npz", **found)
