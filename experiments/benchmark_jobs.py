"""The larger jobs, each in a process of its own, and the start-up of the command."""

import shlex
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dpcompare as dc

from .measure import hardware, isolated, median_seconds, process_megabytes, side_by_side
from .output import write_table
from .problems import integrator, large_chain, small_chain

LONGEST_JOB = 1800


def _spacecraft_dp(grid: int, inputs: int, scheme: str) -> Callable[[], str]:
    dp = dc.solve_dp(dc.load("spacecraft"), grid, inputs, scheme)

    def area() -> str:
        x, y = np.meshgrid(np.arange(-1.6, 1.6, 0.004) + 0.001, np.arange(-2, 0, 0.004))
        points = np.column_stack([x.ravel(), y.ravel(), np.zeros((x.size, 2))])
        return f"section {dp.contains(points).sum() * 0.004**2:.3f}"

    return area


def _robot() -> Callable[[], str]:
    dp = dc.solve_dp(dc.load("robot"), 41, 21, "fast")
    return lambda: f"area {dp.volume:.1f}"


def _small_chain() -> Callable[[], str]:
    largest = dc.solve_lagrangian(small_chain(7)).region.support(np.ones(7))
    return lambda: f"largest sum of coordinates {largest:.6f}"


def _bounds(gap: float) -> Callable[[], str]:
    bounds = dc.solve_bounds(integrator(), gap=gap)
    areas = "{0.volume_lower:.4f} to {0.volume_upper:.4f}"
    return lambda: f"gap {bounds.gap:.4f} at grid {bounds.grid[0]}; area {areas.format(bounds)}"


def _region(solver: str, make: Callable[[], dc.Problem]) -> Callable[[], str]:
    problem = make()
    region, rest = getattr(dc, solver)(problem).region, range(2, problem.dimension)
    area = (region.section(dict.fromkeys(rest, 0.0)) if rest else region).volume
    return lambda: f"{'section' if rest else 'area'} {area:.4g}"


def _jobs() -> dict[str, Callable[[], Callable[[], str]]]:
    """Each job does the timed work, and returns a function that describes its result."""
    spacecraft, noisy = partial(dc.load, "spacecraft"), partial(integrator, 0.02, push=1)
    jobs: dict[str, Callable[[], Callable[[], str]]] = {
        "DP, fast: robot, 41² nodes, 21×21 inputs": _robot,
        "DP, fast: spacecraft, 48⁴ nodes, 7×7 inputs": partial(_spacecraft_dp, 48, 7, "fast"),
        "DP, fast: spacecraft, 64⁴ nodes, 7×7 inputs": partial(_spacecraft_dp, 64, 7, "fast"),
        "DP, sharp: spacecraft, 24⁴ nodes, 13×13 inputs": partial(_spacecraft_dp, 24, 13, "sharp"),
        "Algorithm 1: spacecraft": partial(_region, "solve_lagrangian", spacecraft),
        "Algorithm 1: small chain, 7 states": _small_chain,
    }
    for gap in (0.02, 0.005, 0.001):
        jobs[f"Bounds: double integrator, gap={gap}"] = partial(_bounds, gap)
    for method in ("inner", "outer"):
        for name, make in (
            ("double integrator", integrator),
            ("double integrator, inputs to 1, Σ = 0.02 I", noisy),
            ("spacecraft", spacecraft),
            ("large chain, 100 states", partial(large_chain, 100)),
        ):
            jobs[f"{method.title()}: {name}"] = partial(_region, f"solve_{method}", make)
    return jobs


def _measure(name: str) -> tuple[str, float, float, str]:
    job = _jobs()[name]
    taken = median_seconds(job, budget=2, least=1)
    result = job()()
    return name, taken, process_megabytes(), result


def jobs(out: Path) -> None:
    """Time, peak memory and result of each job."""
    rows = [isolated(LONGEST_JOB, _measure, name) for name in _jobs()]
    write_table(
        pd.DataFrame(rows, columns=["Job", "Time (s)", "Peak memory (MB)", "Result"]),
        out / "benchmark_jobs",
        "Larger jobs",
        "Times are of warm runs; those of sets include measuring the area or section. Memory is "
        "that of the whole process.",
        hardware("highspy"),
    )


def start_up(out: Path) -> None:
    """The whole command, beside importing the libraries that such a tool stands on."""
    commands = [
        "python -c 'import numba, scipy.spatial, scipy.optimize'",
        "python -m dpcompare.run double_integrator --grid 82",
    ]
    words = [[sys.executable, *shlex.split(command)[1:]] for command in commands]
    times = side_by_side([partial(subprocess.check_output, each) for each in words])
    table = pd.DataFrame({"Command": [f"`{command}`" for command in commands], "Time (s)": times})
    table["Ratio"] = table["Time (s)"] / times[0]
    write_table(
        table, out / "benchmark_start_up", "Start-up, with a warm compile cache", hardware()
    )
