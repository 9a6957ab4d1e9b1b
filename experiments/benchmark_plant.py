"""Uncertain and random values, delays, rates and sensors: the answers beside known ones."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import dpcompare as dc

from .benchmark_everyday import LONGEST_RUN
from .measure import hardware, isolated
from .output import write_table
from .plants import FAILURES_ALLOWED, FOLDER, PLANTS, SIGNIFICANCE

SIMULATED = 50


def measure(name: str) -> dict[str, object]:
    """One row of the table."""
    known = PLANTS[name]
    problem, start = known.problem(), time.perf_counter()
    run = dc.compare(problem, at=known.at, **known.settings)
    taken, states, rng = time.perf_counter() - start, known.states(), np.random.default_rng(1)
    claimed, values = run.contains(states), [1 - row["risk"] for row in run.report["at"]]
    policy, starts = run.dp and run.dp.policy, states[claimed][:SIMULATED]
    wrong = [known.is_refuted(policy or run.controller(x), x, rng) for x in starts]
    return {
        "Problem": name,
        "Values": ", ".join(f"{value:.3f}" for value in values),
        "Largest error": np.abs(np.subtract(values, known.values)).max() if values else np.nan,
        "Share": claimed.mean(),
        "Known share": known.share,
        "Refuted (%)": 100 * np.mean(wrong),
        "Time (s)": taken,
    }


def plant(out: Path) -> None:
    """The run with no settings, with each problem in a process of its own."""
    write_table(
        pd.DataFrame([isolated(LONGEST_RUN, measure, name) for name in PLANTS]),
        out / "benchmark_plant",
        "The plant as it is",
        f"The problems are in `experiments/{FOLDER.name}`, and their states and known answers in "
        "`experiments/plants.py`. With a sensor, the known share is only what one controller "
        "reached. The time is that of `compare` in a fresh process. It has no settings, except for "
        "`windy_robot`, whose known values are for that table of inputs.",
        f"The first {SIMULATED} states of each set go to a separate simulator, which holds any "
        f"uncertain values at each of their corners. It *refutes* a state if {FAILURES_ALLOWED}/"
        f"(1 − β) runs fall short of β at a significance of {SIGNIFICANCE:g}. The controller is "
        "the DP's own policy, or with a sensor the run's.",
        hardware(),
    )
