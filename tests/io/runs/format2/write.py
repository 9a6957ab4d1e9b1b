"""How the saved runs in this folder were made. Once format 2 is released, they stay as they are.

Each `NAME.npz` is a run, and `answers.npz` holds what it answered before it was saved.
"""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import dpcompare as dc

HERE = Path(__file__).parent
NAMES = ["sharp", "fast", "task", "automatic", "blend"]


def runs():
    paper = replace(dc.load("double_integrator"), horizon=2)
    swinging = replace(
        dc.load("pendulum"),
        horizon=6,
        inputs=dc.FiniteInputs([-0.25, 0, 0.25]),
        noise=dc.VaryingGaussian([0, 0], [0.01, "0.05 + 0.01*abs(x2)"]),
        target=dc.Inequalities("x1^2 + x2^2/16 <= 1", 2),
    )
    yield dc.compare(paper, "all", grid=16, inputs=3)
    yield dc.compare(paper, "dp", grid=16, inputs=3, scheme="fast")
    yield dc.compare(replace(dc.load("delivery"), horizon=np.inf), "dp,bounds", grid=14, inputs=3)
    yield dc.compare(swinging, effort=0.002)
    yield dc.compare(dc.load("cruise"), "inner")


def answers(run):
    """What a run says of some fixed states, and what its controller does from the first inside."""
    problem = run.problem
    size = (100, problem.dimension)
    points = np.random.default_rng(0).uniform(*problem.safe_set(0).bounds, size)
    found = {"contains": run.contains(points)}
    if run.dp:
        found["value"] = run.dp.value(points)
    if run.bounds:
        found |= {"lower": run.bounds.lower(points), "upper": run.bounds.upper(points)}
    for name in ("lagrangian", "inner", "outer"):
        if solution := getattr(run, name):
            found[name] = solution.region.contains(points)
    start = points[found["contains"]][0]
    if run.best:
        found["best"] = run.best.contains(points)
    if run.dp and problem.controller is None:
        found["runs"] = dc.simulate(problem, run.dp.policy, start, runs=3).trajectories[:, :8]
    trial = dc.simulate(problem, run.controller(start), start, runs=200)
    return found | {"success": trial.estimate}


def write(folder, named_runs):
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, run in named_runs.items():
            shutil.copy(run.save(Path(scratch) / name) / "run.npz", folder / f"{name}.npz")
            found |= {f"{name}/{key}": each for key, each in answers(run).items()}
    np.savez_compressed(folder / "answers.npz", **found)


if __name__ == "__main__":
    write(HERE, dict(zip(NAMES, runs(), strict=True)))
