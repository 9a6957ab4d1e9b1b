"""Exported controllers: their size, the time of a call, and their success beside Python's."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dpcompare as dc

from .c_controller import COMPILER, CController
from .measure import hardware
from .output import write_table

PROBLEMS = ("double_integrator", "pendulum", "dubins", "quadrotor")
COLUMNS = (
    *("Problem", "Method", "MB", "Input (µs)", "Value (µs)", "Filter (µs)", "Plan (ms)"),
    *("Success in C", "In Python", "Worst state"),
)
# Uniform states, of which those in the set are timed, and the first few are simulated from.
STATES, STARTS, RUNS = 2000, 20, 2000


def export(out: Path) -> None:
    """Export the run with no settings of each problem."""
    rows = [measure(name) for name in PROBLEMS]
    version = subprocess.check_output([*COMPILER, "--version"], text=True).splitlines()[0]
    write_table(
        pd.DataFrame(rows, columns=COLUMNS),
        out / "benchmark_export",
        "Exported controllers",
        "Each is from a run with no settings. A call's time is the mean processor time over "
        "uniform states of the set, at every step. The inner set's controller makes its plan at "
        "step 0, which is timed apart. The filter is asked for the largest input. "
        f"Success is the mean over {STARTS} such states, with {RUNS:,} runs from each, and the "
        "same noise for C as for Python's `run.controller(start)`. The worst state is the one at "
        "which C is furthest behind.",
        f"{hardware()}; {version}, with -O2.",
    )


def measure(name: str) -> dict[str, object]:
    """One row of the table."""
    problem = dc.load(name)
    run = dc.compare(problem)
    points = np.random.default_rng(0).uniform(
        *problem.safe_set(0).bounds, (STATES, problem.dimension)
    )
    points = points[run.contains(points)]
    with tempfile.TemporaryDirectory() as folder:
        files = run.export_c(folder)
        c = CController(files.folder, problem.input_set.dimension)

    def microseconds(call: Callable[..., object], steps: range = range(problem.horizon)) -> float:
        start = time.process_time()
        for step in steps:
            call(points, step=step)
        return 1e6 * (time.process_time() - start) / (len(points) * len(steps))

    row: dict[str, object] = {"Problem": name, "Method": files.method, "MB": files.size / 1e6}
    if files.method == "inner":
        row["Plan (ms)"] = microseconds(c.policy, range(1)) / 1000
        row["Input (µs)"] = microseconds(c.policy, range(1, problem.horizon))
    else:
        row["Input (µs)"] = microseconds(c.policy)
        wanted = np.tile(problem.input_set.bounds[1], (len(points), 1))
        row["Value (µs)"] = microseconds(c.value)
        row["Filter (µs)"] = microseconds(partial(c.filter, wanted=wanted, slack=1e-3))
    shares = [
        [dc.simulate(problem, each, x, RUNS).estimate for each in (c.policy, run.controller(x))]
        for x in points[:STARTS]
    ]
    ours, theirs = np.transpose(shares)
    return row | {
        "Success in C": f"{ours.mean():.4f}",
        "In Python": f"{theirs.mean():.4f}",
        "Worst state": f"{(ours - theirs).min():+.4f}",
    }
