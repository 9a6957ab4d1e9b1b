"""Risks near one in a billion, by value iteration and by the proved bounds."""

import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

import dpcompare as dc
from dpcompare._messages import risk_text
from dpcompare._methods.dp.solution import DPSolution

from .benchmark_simulation import pendulum
from .measure import hardware
from .output import write_table

STARTS = [(0.55, 0.0), (0.5, 0.0), (0.48, 0.0)]
DP_GRIDS, BOUNDS_GRIDS = [(30, 30), (82, 82), (200, 200)], [(600, 225), (800, 300)]


def small_risks(out: Path) -> None:
    """An inverted pendulum under a given law, at β = 1 − 1e-9."""
    problem, rows = replace(pendulum(), beta=1 - 1e-9), []
    for solve, grids in ((dc.solve_dp, DP_GRIDS), (dc.solve_bounds, BOUNDS_GRIDS)):
        solve(problem, DP_GRIDS[1])  # So that compiling is not timed.
        for grid in grids:
            start = time.perf_counter()
            solution = solve(problem, grid)
            seconds = time.perf_counter() - start
            if isinstance(solution, DPSolution):
                method, risks = "Estimate", list(map(risk_text, solution.risk(STARTS)))
            else:
                ends = zip(1 - solution.upper(STARTS), 1 - solution.lower(STARTS), strict=True)
                method, risks = "Proved", [" to ".join(map(risk_text, each)) for each in ends]
            row = {"Method": method, "Grid": "×".join(map(str, grid)), "Seconds": seconds}
            rows.append(row | {f"From {s}": risk for s, risk in zip(STARTS, risks, strict=True)})
    write_table(
        pd.DataFrame(rows),
        out / "benchmark_small_risks",
        "Small risks on a grid",
        "The risk that an inverted pendulum falls within 60 steps under a given law. Importance "
        "sampling gives 3.4e-5, 2.1e-9 and 1.5e-11.",
        f"{hardware()}.",
    )
