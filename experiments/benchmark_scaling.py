"""How the fast DP's time and memory grow, and how near it comes to the machine's limit."""

import dataclasses
import itertools
import math
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd

import dpcompare as dc

from .measure import array_megabytes, hardware, median_seconds, side_by_side
from .output import write_figure, write_table
from .plain_loop import cart_pole_values
from .plots import scaling_panels
from .problems import cart_pole_step, integrator, small_chain


def _cases() -> Iterator[tuple[str, int, dc.Problem, dict[str, Any]]]:
    """What varies, its value, the problem and the settings. The rest is as at grid 328."""
    base = integrator()
    for grid in (33, 104, 328, 1037, 3280):
        yield "nodes", grid**2, base, {"grid": grid}
    for states in range(1, 7):
        yield "dimension", states, small_chain(states), {"grid": round(1e6 ** (1 / states))}
    for inputs in (3, 11, 31, 101, 311):
        yield "inputs", inputs, base, {"inputs": inputs}
    for horizon in (5, 50, 500):
        yield "horizon", horizon, integrator(horizon=horizon), {}
    for horizon in (5, 50, 500):
        yield "horizon, keep=False", horizon, integrator(horizon=horizon), {"keep": False}
    for samples in (10**4, 10**5, 10**6):
        draws = np.random.default_rng(0).normal(0, math.sqrt(0.005), (samples, 2))
        yield "samples", samples, dataclasses.replace(base, noise=dc.Samples(draws)), {}
    cores = os.cpu_count() or 1
    for threads in sorted({cores, *(2**power for power in range(cores.bit_length()))}):
        yield "threads", threads, base, {"grid": 4096, "inputs": 21, "threads": threads}


def scaling(out: Path) -> None:
    """Time and array memory against each size of the problem."""
    rows = []
    for varied, group in itertools.groupby(_cases(), key=lambda case: case[0]):
        solves = {}
        for _, size, problem, settings in group:
            settings.setdefault("grid", 328)
            solves[size] = partial(dc.solve_dp, problem, scheme="fast", **settings)
        for size, taken in zip(solves, side_by_side(list(solves.values())), strict=True):
            rows.append((varied, size, taken, array_megabytes(solves[size])))
    table = pd.DataFrame(rows, columns=["Varied", "Size", "Time (s)", "Memory (MB)"])
    for column in ("Time (s)", "Memory (MB)"):
        before = table.groupby("Varied")[column].shift()
        table[f"{column.split()[0]} / row above"] = table[column] / before
    write_table(
        table,
        out / "benchmark_scaling",
        "How the fast DP scales",
        "The double integrator at grid 328 with 11 inputs and N = 5, but for what is varied. "
        "Dimension is the small integrator chain on a million nodes, and threads is grid 4096 with "
        "21 inputs. Memory is the peak held by arrays.",
        hardware(),
    )
    write_figure(scaling_panels(table), out / "benchmark_scaling")


@numba.njit(fastmath=True)  # type: ignore[untyped-decorator]
def _stream(source: Any, top: Any, passes: int) -> None:
    for each in range(passes):
        for i in range(len(source)):
            top[i] = max(top[i], source[i] * each)


def throughput(out: Path) -> None:
    """State–input pairs per second on one thread, beside a loop that only streams."""
    rows = []
    for name, length in (("in cache", 2**11), ("in memory", 2**25)):
        passes = 2**26 // length
        taken = median_seconds(partial(_stream, np.ones(length), np.zeros(length), passes))
        rows.append((f"Plain loop: one multiply and one maximum, {name}", 2**26 / taken / 1e6))
    turning = dc.LinearSystem([[0.97, 0.2], [-0.2, 0.97]], [0.03, 0.25])
    for name, problem, grid, inputs in (
        ("Double integrator, grid 82, 11 inputs", integrator(), 82, 11),
        ("Double integrator, grid 1037, 11 inputs", integrator(), 1037, 11),
        ("Double integrator, grid 1037, 101 inputs", integrator(), 1037, 101),
        (
            "A rotating system, whose rows do not line up, grid 1037, 101 inputs",
            dataclasses.replace(integrator(), system=turning),
            1037,
            101,
        ),
    ):
        taken = median_seconds(partial(dc.solve_dp, problem, grid, inputs, "fast", threads=1))
        rows.append((name, grid**2 * inputs * problem.horizon / taken / 1e6))
    cart_pole = _cart_pole_rates()
    rows += [(f"Cart-pole, grid 32, 11 inputs: {name}", rate) for name, rate in cart_pole.items()]
    by_hand, from_file, *_ = cart_pole.values()
    write_table(
        pd.DataFrame(rows, columns=["Loop", "Million items or pairs per second"]),
        out / "benchmark_throughput",
        "The limit, on one thread",
        f"With a file's dynamics, `fast` runs {from_file / by_hand:.1f} times as quickly as the "
        "loop that has them written inside it.",
        "Our rates are for whole solves, with smoothing and set-up, and for `fast` unless a row "
        "says otherwise. A pair takes four values in two states and sixteen in four, where an item "
        "of the plain loop takes one.",
        hardware(),
    )


def _cart_pole_rates(grid: int = 32, inputs: int = 11, horizon: int = 5) -> dict[str, float]:
    problem = dataclasses.replace(dc.load("cart_pole"), horizon=horizon)
    in_numpy = dataclasses.replace(problem, system=dc.NonlinearSystem(cart_pole_step, 4, 1))
    solve = partial(dc.solve_dp, grid=grid, inputs=inputs, threads=1)
    jobs: dict[str, Callable[[], object]] = {
        "a Numba loop with the dynamics inside": partial(cart_pole_values, grid, inputs, horizon),
        "the file's expressions": partial(solve, problem, scheme="fast"),
        "a NumPy function": partial(solve, in_numpy, scheme="fast"),
        "the file's expressions, `sharp`": partial(solve, problem, scheme="sharp"),
    }
    pairs, times = grid**4 * inputs * horizon, side_by_side(list(jobs.values()), rounds=3)
    return {name: pairs / taken / 1e6 for name, taken in zip(jobs, times, strict=True)}
