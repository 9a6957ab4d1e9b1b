"""How the saved runs in this folder were made, with the first release (commit c9f200d).

They are never made again. Each `NAME.npz` is a run of format 1, and `answers.npz` holds what that
release answered after loading each one.
"""

import dataclasses
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

import dpcompare as dc

HERE = Path(__file__).parent
PENDULUM = {
    "system": {"step": ["x1 + 0.25*x2", "x2 + 0.25*(u1 - sin(x1))"]},
    "inputs": {"lower": [-0.5], "upper": [0.5]},
    "noise": {"covariance": [[0.004, 0], [0, 0.004]]},
    "safe": {"lower": [-1, -1], "upper": [1, 1]},
    "target": {"lower": [-0.7, -0.7], "upper": [0.7, 0.7]},
    "horizon": 2,
    "beta": 0.8,
}


def cases(folder):
    def varied(**changes):
        return dataclasses.replace(dc.load("double_integrator"), horizon=2, **changes)

    (folder / "pendulum.json").write_text(json.dumps(PENDULUM))
    first_hit = varied(
        objective="first_hit",
        target=dc.Polytope.box([0.2, -0.6], [0.9, 0.6]),
        avoid=[dc.Polytope.box([-0.2, -0.3], [0.0, 0.1])],
    )
    correlated = varied(noise=dc.Gaussian([0.01, 0], [[0.005, 0.003], [0.003, 0.004]]))
    logged = varied(noise=dc.Samples(np.random.default_rng(1).normal(0, 0.05, (400, 2))))
    return {
        "first_hit": (first_hit, "all", {}),
        "correlated": (correlated, "all", {}),
        "logged": (logged, "all", {}),
        "expressions": (dc.load(folder / "pendulum.json"), "all", {}),
        "lean": (varied(), "dp", {"keep": False}),
        "direct": (varied(), "dp", {"scheme": "direct"}),
    }


def answers(run, points):
    steps = range(run.problem.horizon if run.report["settings"]["keep"] else 1)
    found = {"dp/value": run.dp.value(points), "dp/values": run.dp.values(0)}
    if run.bounds:
        found |= {"bounds/lower": run.bounds.lower(points)}
        found |= {"bounds/upper": run.bounds.upper(points)}
    if run.minmax:
        found["minmax/contains"] = run.minmax.contains(points)
    for name in ("lagrangian", "inner", "outer"):
        if solution := getattr(run, name):
            found[f"{name}/contains"] = solution.region.contains(points)
    for name in ("dp", "bounds", "minmax", "lagrangian"):
        if solution := getattr(run, name):
            found[f"{name}/policy"] = np.array([solution.policy(points, step) for step in steps])
    return found


if __name__ == "__main__":
    points = np.random.default_rng(0).uniform(-1.05, 1.05, (200, 2))
    found = {"points": points}
    with tempfile.TemporaryDirectory() as scratch:
        for name, (problem, methods, options) in cases(Path(scratch)).items():
            run = dc.compare(problem, methods, grid=16, inputs=3, at=points[:3], **options)
            assert run.report["format"] == 1
            path = shutil.copy(run.save(Path(scratch) / name) / "run.npz", HERE / f"{name}.npz")
            loaded = answers(dc.load_run(path), points)
            found |= {f"{name}/{key}": each for key, each in loaded.items()}
    np.savez_compressed(HERE / "answers.npz", **found)
