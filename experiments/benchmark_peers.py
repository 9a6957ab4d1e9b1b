"""dpcompare beside other packages, on the same problems, with every answer checked."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dpcompare as dc

from .measure import hardware, isolated, median_seconds, require, side_by_side
from .output import write_figure, write_table
from .peers import cell_centres, polytope_recursion, quantecon_dp
from .plots import error_against_time
from .problems import integrator

COARSE = (21, 41, 82)
GRIDS = {
    "fast": (*COARSE, 164, 328, 656),
    "sharp": (*COARSE, 164),
    "direct": COARSE,
    "QuantEcon": COARSE,
    "QuantEcon, tuned build": COARSE,
}
INPUTS = 11


def dp_peers(out: Path, limit: float) -> None:
    """Value iteration on the double integrator: error and time at each grid."""
    problem, rows = integrator(), []
    truth = dc.solve_dp(problem, grid=2000, inputs=81, keep=False)
    for grid in GRIDS["fast"]:
        nodes = cell_centres(grid)
        for solver in (name for name, grids in GRIDS.items() if grid in grids):
            row: dict[str, Any] = {"Solver": solver, "Grid": grid}
            try:
                values, ours, building, runner = _run_dp(solver, problem, grid, limit)
            except (TimeoutError, ImportError) as error:
                rows.append(row | {"Remark": str(error)})
                continue
            row["Largest error"] = np.abs(values - truth.value(nodes)).max()
            row |= {"Build (s)": building, "Solve (s)": runner}
            row |= {"Total / fast": (building + runner) / ours, "Solve / fast": runner / ours}
            rows.append(row)
    table = pd.DataFrame(rows).sort_values(["Solver", "Grid"])
    write_table(
        table,
        out / "benchmark_dp",
        f"Value iteration on the double integrator, with {INPUTS} inputs",
        "Times are medians of warm runs, and each ratio is to runs of `fast` that took turns with "
        "that solver. Ours include fitting the grids and weighing the noise. "
        "The error is the largest over the solver's own nodes, against grid 2000 with 81 inputs.",
        "QuantEcon leaves the transition matrix to its user. It is built here with NumPy, from "
        "(row, column, value) triplets; the tuned build writes the compressed arrays directly.",
        hardware("quantecon"),
    )
    write_figure(error_against_time(table), out / "benchmark_dp")


def _run_dp(solver: str, problem: dc.Problem, grid: int, limit: float) -> Any:
    """V[0] at the nodes, and the times for `fast`, for this solver's build and for its solve."""
    if solver.startswith("QuantEcon"):
        require("quantecon")
        return isolated(limit, quantecon_dp, problem, grid, INPUTS, "tuned" in solver)
    fast, solve = (partial(dc.solve_dp, problem, grid, INPUTS, each) for each in ("fast", solver))
    times = side_by_side([fast]) * 2 if solver == "fast" else side_by_side([fast, solve], rounds=3)
    return solve().value(cell_centres(grid)), times[0], 0.0, times[1]


def lagrangian_peers(out: Path, limit: float) -> None:
    """Algorithm 1 here and on `polytope`: the time for the first few steps, and their volume."""
    rows = []
    for name, counts in (("double_integrator", [5]), ("spacecraft", [1, 2, 3, 4, 5])):
        problem, remark = dc.load(name), ""
        sets = dc.solve_lagrangian(problem).sets
        for steps in counts:
            row: dict[str, Any] = {"Problem": name, "Steps": steps, "Volume": sets[steps].volume}
            if steps == problem.horizon:
                row["dpcompare (s)"] = median_seconds(partial(dc.solve_lagrangian, problem))
            try:
                if not remark:
                    require("polytope")
                    found = isolated(limit, polytope_recursion, problem, steps, len(counts) == 1)
                    theirs = dc.Polytope(found["A"], found["b"]).volume
                    row["polytope (s)"] = found["seconds"]
                    row["polytope's volume, off by (%)"] = 100 * (theirs / row["Volume"] - 1)
            except Exception as error:  # whatever a peer raises is a result
                remark = f"step {steps}: {type(error).__name__}: {str(error).splitlines()[0][:60]}"
            rows.append(row | {"Remark": remark})
    table = pd.DataFrame(rows)
    if "polytope (s)" in table:
        table.insert(5, "polytope / dpcompare", table["polytope (s)"] / table["dpcompare (s)"])
    write_table(
        table,
        out / "benchmark_lagrangian",
        "Algorithm 1, beside the same recursion on the polytope package",
        "`polytope` solves its linear programs with SciPy, as it does when installed alone. Its "
        "tolerances are absolute, and its errors on the spacecraft vary from run to run.",
        hardware("polytope"),
    )
