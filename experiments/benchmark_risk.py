"""Small risks: the time that they take, and how often their intervals hold the truth."""

import time
from pathlib import Path

import pandas as pd

import dpcompare as dc

from .measure import hardware
from .output import write_table
from .risk_problems import KINDS, Case, balance, case, laplace


def risk(out: Path, seeds: int = 100) -> None:
    """Two nonlinear loops with risks from fine grids, and consecutive seeded problems."""
    groups = {
        "`balance` from (0.55, 0)": [Case(balance(), [0.55, 0], 3.4e-5)],
        "`balance` from (0.5, 0)": [Case(balance(), [0.5, 0], 2.1e-9)],
        "`balance` from (0.48, 0)": [Case(balance(), [0.48, 0], 1.5e-11)],
        "`laplace` from 0": [Case(laplace(), [0], 8.1e-10)],
    }
    tries = [_tried(name, each, 0) for name, (each,) in groups.items()]
    tries += [_tried(f"`{KINDS[s % len(KINDS)].__name__}`", case(s), s) for s in range(seeds)]
    table = pd.DataFrame(tries).groupby("Problem", sort=False)
    columns = {
        "Cases": ("risk", "size"),
        "Least risk": ("risk", "min"),
        "Held": ("held", "sum"),
        "Trusted": ("trusted", "sum"),
        "Worst error (%)": ("error", "max"),
        "Half-width (%)": ("width", "median"),
        "Runs": ("runs", "median"),
        "Time (s)": ("seconds", "median"),
    }
    write_table(
        table.agg(**columns).reset_index(),
        out / "benchmark_risk",
        "Small risks",
        "The problems are in `experiments/risk_problems.py`. The risks of `balance` and `laplace` "
        "come from fine grids, and are good to 5%. Those of `corridor` come from quadrature, and "
        "the rest are closed forms. *Held* counts the 99% intervals that hold the risk. The "
        "half-width, the runs and the processor time are medians.",
        hardware(),
    )


def _tried(name: str, known: Case, seed: int) -> dict[str, object]:
    began = time.process_time()
    found = dc.estimate_risk(known.problem, None, known.start, seed)
    low, high = found.interval
    return {
        "Problem": name,
        "risk": known.risk,
        "held": low <= known.risk <= high,
        "trusted": found.trusted,
        "error": 100 * abs(found.estimate / known.risk - 1),
        "width": 50 * (high - low) / known.risk,
        "runs": float(found.runs),
        "seconds": time.process_time() - began,
    }
