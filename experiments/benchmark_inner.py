"""The inner set over long horizons: its share of the outer set, its edge, and its membership."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import dpcompare as dc

from .benchmark_everyday import safe_states
from .measure import hardware
from .output import write_table
from .problems import servo, trailer

# Uniform states of the safe set; directions in which the edge is found; runs from each such point.
STATES, DIRECTIONS, RUNS = 10_000, 12, 20_000


def inner(out: Path) -> None:
    """Solve three built-in problems, and two of other shapes."""
    problems = [*map(dc.load, ("altitude", "cruise", "quadrotor")), servo(), trailer()]
    write_table(
        pd.DataFrame(map(measure, problems)),
        out / "benchmark_inner",
        "The inner set over long horizons",
        f"Shares are of {STATES:,} uniform states of the safe set, and membership is the time for "
        "each of them in one batch. Inner / outer is a ratio of volumes with up to three states, "
        f"and else of those shares. The edge is the least success among {DIRECTIONS} extreme "
        f"points of the inner set, with {RUNS:,} runs from each, beside one standard error at β.",
        hardware("highspy"),
    )


def measure(problem: dc.Problem) -> dict[str, object]:
    """One row of the table."""
    points, outer = safe_states(problem, STATES), dc.solve_outer(problem).region
    start = time.perf_counter()
    solution = dc.solve_inner(problem)
    solved = time.perf_counter()
    inside = solution.region.contains(points).mean()
    answered = time.perf_counter()
    around = outer.contains(points).mean()
    ratio = solution.region.volume / outer.volume if problem.dimension <= 3 else inside / around
    directions = np.random.default_rng(0).standard_normal((DIRECTIONS, problem.dimension))
    edge = solution.region.support_point(directions / np.ptp(points, axis=0))
    least = min(dc.simulate(problem, solution.controller(x), x, RUNS).estimate for x in edge)
    return {
        "Problem": problem.name,
        "States": problem.dimension,
        "Steps": problem.horizon,
        "Inner share": inside,
        "Outer share": around,
        "Inner / outer": f"{ratio:.1%}",
        "β": problem.beta,
        "At the edge": f"{least:.4f} ± {np.sqrt(problem.beta * (1 - problem.beta) / RUNS):.4f}",
        "Solve (s)": solved - start,
        "Membership (ms)": 1e3 * (answered - solved) / len(points),
    }
