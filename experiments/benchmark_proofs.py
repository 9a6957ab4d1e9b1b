"""Proved bounds on the field's benchmarks, beside the figures of IntervalMDP.jl and SySCoRe."""

import math
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dpcompare as dc

from .measure import hardware
from .output import write_table

GAP = 0.01
# With no deadline, the gap that is asked for at the one state.
GAP_AT = 0.02
# A quick job is repeated for this many seconds, and the median is taken.
BUDGET = 1.5
# Our lower bound on one of the peer's cells is its least at this many points a side.
POINTS_PER_CELL = 5

# The problem, its cells a side, the points on each input, the mean lower bound and the seconds.
INTERVAL_MDP = (
    ("parking", 40, 3, 0.269, 0.7),
    ("parking", 100, 3, 0.371, 18.0),
    ("van_der_pol", 50, 11, 0.113, 1.5),
)
# The state, the lower bound there and the seconds.
SYSCORE = {
    "parking": ((-4, -5), 0.314, 6.0),
    "delivery": ((-5, -5), 0.798, 13.0),
    "van_der_pol": ((-1, 1.5), 0.802, 3983.0),
}

Row = dict[str, object]


def proofs(out: Path) -> None:
    """Time the bounds to a gap, on the peer's grids and with no deadline, and one estimate."""
    rows = [to_a_gap(name) for name in ("van_der_pol", "parking")]
    rows += [on_the_same_cells(*each) for each in INTERVAL_MDP]
    rows += [with_no_deadline(name) for name in SYSCORE]
    rows.append(estimated("delivery"))
    write_table(
        pd.DataFrame(rows).fillna(""),
        out / "benchmark_proofs",
        "Proofs beside other tools",
        "Our figures were measured by this run, after the kernels were compiled. A time is for the "
        "whole call, with every round of refinement. No peer was run here.",
        "**Run apart:** IntervalMDP.jl 0.4.6 was run separately, on the same kind of machine and "
        "on one thread, with 9 inputs for `parking` and 11 for `van_der_pol`. In those rows we use "
        "the same cells, as many inputs and one thread. The mean is over the cells that are "
        "neither target nor obstacle. Its bound holds all over a cell, so ours is the least at "
        f"{POINTS_PER_CELL}×{POINTS_PER_CELL} points from corner to corner of the cell. Its gap is "
        "for one controller and ours for the best of all, so only lower bounds are compared.",
        "**Published:** SySCoRe's figures are from its saved notebooks of 2022, on its authors' "
        "machine. Its `van_der_pol` has deviations of 0.2, the safe set [−3, 3]² and the target "
        f"[2, 3] × [−1, 1], and so has ours in that row. We ask for a gap of {GAP_AT} at the "
        "state. The last row is `solve_dp` with no settings, which is an estimate and not a proof. "
        "A separate, slow program gives 0.999 there.",
        f"{hardware()}.",
    )


def to_a_gap(name: str) -> Row:
    """Refine until the bounds are close at every state."""
    bounds, times = timed(partial(dc.solve_bounds, dc.load(name), gap=GAP))
    return row(name, bounds, "Gap at every state", bounds.gap, times)


def on_the_same_cells(name: str, cells: int, inputs: int, theirs: float, seconds: float) -> Row:
    """The mean lower bound on the cells and with the inputs that IntervalMDP.jl had."""
    problem = dc.load(name)
    bounds, times = timed(partial(dc.solve_bounds, problem, cells, inputs, threads=1))
    lower, upper = problem.safe_set(0).bounds
    width = (upper - lower) / cells
    centres = lower + (np.indices((cells, cells)).reshape(2, -1).T + 0.5) * width
    centres = centres[problem.status(centres, 0)[1]]
    # Just inside the cell, since its faces may belong to an obstacle.
    ticks = np.linspace(-0.5, 0.5, POINTS_PER_CELL) * (1 - 1e-6)
    least = np.min([bounds.lower(centres + width * (a, b)) for a in ticks for b in ticks], axis=0)
    found = row(name, bounds, "Mean lower bound", least.mean(), times)
    return found | peer("IntervalMDP.jl, run apart", theirs, seconds)


def with_no_deadline(name: str) -> Row:
    """The lower bound at the state for which SySCoRe published one."""
    state, theirs, seconds = SYSCORE[name]
    bounds, times = timed(partial(dc.solve_bounds, as_in_syscore(name), gap=GAP_AT, at=state))
    found = row(name, bounds, f"Lower bound at {state}", bounds.lower(state), times)
    return found | peer("SySCoRe, published", theirs, seconds)


def estimated(name: str) -> Row:
    """The DP's estimate at that state."""
    state, theirs, seconds = SYSCORE[name]
    dp, times = timed(partial(dc.solve_dp, as_in_syscore(name)))
    found = row(name, dp, f"DP's estimate at {state}", dp.value(state), times)
    return found | peer("SySCoRe's lower bound, published", theirs, seconds)


def as_in_syscore(name: str) -> dc.Problem:
    """A built-in problem as SySCoRe states it."""
    problem = replace(dc.load(name), horizon=math.inf)
    if name != "van_der_pol":
        return problem
    return replace(
        problem,
        noise=dc.Gaussian([0, 0], 0.2**2 * np.eye(2)),
        safe=dc.Polytope.box([-3, -3], [3, 3]),
        target=dc.Polytope.box([2, -1], [3, 1]),
    )


def timed(job: Callable[[], Any]) -> tuple[Any, Row]:
    """The job's result, and its median times once a first run has compiled its kernels."""
    result = job()
    walls: list[float] = []
    processor: list[float] = []
    while sum(walls) < BUDGET:
        starts = time.perf_counter(), time.process_time()
        job()
        walls.append(time.perf_counter() - starts[0])
        processor.append(time.process_time() - starts[1])
    return result, {
        "Seconds": statistics.median(walls),
        "Processor seconds": statistics.median(processor),
    }


def row(name: str, solution: Any, figure: str, value: float, times: Row) -> Row:
    """Our part of a row."""
    return {
        "Problem": name,
        "Horizon": solution.problem.goal.deadline or "none",
        "Figure": figure,
        "Grid": "×".join(map(str, solution.grid)),
        "Ours": f"{value:.4f}",
        **times,
    }


def peer(source: str, value: float, seconds: float) -> Row:
    """The peer's part of a row."""
    return {"Peer": source, "Its figure": value, "Its seconds": f"{seconds:,g}"}
