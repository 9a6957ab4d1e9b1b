"""The simulated set of controllers that are Python functions."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dpcompare as dc
from dpcompare._simulation.counting import successes

from .benchmark_everyday import safe_states
from .benchmark_simulation import magnet, pendulum
from .measure import hardware
from .output import write_table

# Uniform states of the safe set; those of the claimed ones that are checked; the runs from each.
STATES, CHECKED, RUNS = 10_000, 1000, 3000
# So many failures in `RUNS` have a probability below 0.001 at a risk of 0.01.
REFUTING = 49


def magnet_law(points: Any, step: int) -> Any:
    """The law of `magnet`."""
    return 1 + 200 * (points[:, 0] - 0.007) + 2 * points[:, 1]


def pendulum_law(points: Any, step: int) -> Any:
    """The law of `pendulum`."""
    return -3 * points[:, 0] - 0.8 * points[:, 1]


def monte_carlo(out: Path) -> None:
    """Two plants, the second at three levels."""
    rows = [measure("Magnet", magnet(), magnet_law, 0.635)]
    for risk, share in ((1e-2, 0.515), (1e-6, 0.470), (1e-9, 0.446)):
        rows.append(measure("Pendulum", replace(pendulum(), beta=1 - risk), pendulum_law, share))
    write_table(
        pd.DataFrame(rows),
        out / "benchmark_monte_carlo",
        "Monte Carlo on Python controllers",
        f"The share is what `run.contains` holds of {STATES:,} uniform states of the safe set, and "
        "the reference comes from a fine grid. Where the noise is not widened, "
        f"{CHECKED:,} of the claimed states get {RUNS:,} fresh runs each, and one with "
        f"{REFUTING} failures or more is refuted.\n\n{building()}",
        hardware(),
    )


def building() -> str:
    """The field's building of seven states, with no settings."""
    problem = dc.load(Path(__file__).with_name("building.toml"))
    start = time.perf_counter()
    run = dc.compare(problem, at=[[0.0] * 7, [0.3] + [0.0] * 6, [0.1] * 7])
    values = ", ".join(f"{1 - row['risk']:.3f}" for row in run.report["at"])
    return (
        f"The run with no settings on `experiments/building.toml` takes "
        f"{time.perf_counter() - start:.1f} s, and gives the values {values} where the references "
        "are 0.128, 0.097, 0.113."
    )


def measure(name: str, problem: dc.Problem, function: Any, reference: float) -> dict[str, object]:
    """One row of the table. `function` does what the problem's law does."""
    points, start = safe_states(problem, STATES), time.perf_counter()
    run = dc.compare(replace(problem, controller=function), "monte_carlo")
    solved = time.perf_counter()
    inside = run.contains(points)
    answered, scale = time.perf_counter(), run.report["monte_carlo"]["noise_scale"]
    refuted = ""
    if scale == 1:
        assert problem.given is not None
        won = successes(problem, problem.given, points[inside][:CHECKED], 0, RUNS, seed=1)
        refuted = f"{np.mean(RUNS - won >= REFUTING):.1%}"
    return {
        "Problem": name,
        "Risk": f"{1 - problem.beta:.0e}",
        "Noise scale": scale,
        "Share": inside.mean(),
        "Reference": reference,
        "Refuted": refuted,
        "Run (s)": solved - start,
        "Membership (ms)": 1e3 * (answered - solved) / len(points),
    }
