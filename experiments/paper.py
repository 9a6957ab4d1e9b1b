"""Rewrite the paper's Table 1 and Figures 2 to 4, and the figure of all methods."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import dpcompare as dc

from .measure import hardware, isolated, seconds, side_by_side
from .output import parser_for, write_figure, write_table
from .problems import integrator

# Grid, DP seconds, Algorithm 1 seconds and their ratio, from the paper (MATLAB, Core i7-2600).
PUBLISHED = [(41, 8.16, 0.98, 8.3), (82, 59.76, 0.98, 60.9)]
SCHEMES = ("direct", "fast")
SQUARE = ([-1.08, -1.08], [1.08, 1.08])


def table_1(out: Path) -> None:
    """The paper's times beside ours."""
    problem, rows = integrator(), []
    solves = [partial(dc.solve_dp, problem, row[0], 11, s) for row in PUBLISHED for s in SCHEMES]
    lagrangian, *times = side_by_side([partial(dc.solve_lagrangian, problem), *solves], rounds=5)
    for (grid, their_dp, their_lagrangian, their_ratio), direct, fast in zip(
        PUBLISHED, times[::2], times[1::2], strict=True
    ):
        rows.append(
            {
                "Grid": f"{grid}×{grid}",
                "Paper: DP (s)": their_dp,
                "Paper: Algorithm 1 (s)": their_lagrangian,
                "Paper: ratio": their_ratio,
                "direct (s)": direct,
                "fast (s)": fast,
                "Algorithm 1 (s)": lagrangian,
                "direct / Algorithm 1": direct / lagrangian,
                "fast / Algorithm 1": fast / lagrangian,
            }
        )
    table = pd.DataFrame(rows)
    if (table["fast / Algorithm 1"] < 1).all():
        finding = "The tuned DP overturns it: `fast` is quicker than Algorithm 1 at both grids."
    else:
        finding = f"The tuned DP brings it down to {table['fast / Algorithm 1'].iloc[-1]:.2g}."
    compiling = {scheme: isolated(600, _compile_seconds, scheme) for scheme in SCHEMES}
    write_table(
        table,
        out / "table1",
        "Table 1: the double integrator, N = 5, β = 0.8",
        f"At 82×82 the paper's ratio is {PUBLISHED[-1][-1]}, and that of the textbook DP here is "
        f"{table['direct / Algorithm 1'].iloc[-1]:.0f}. {finding}",
        "Our times are medians of warm runs, with 11 inputs. They leave out compiling, which takes "
        f"{compiling['direct']:.1f} s for `direct` and {compiling['fast']:.1f} s for `fast`, once "
        "for each installation.",
        f"Ours: {hardware()}. The paper's: MATLAB on a Core i7-2600.",
    )


def _compile_seconds(scheme: str) -> float:
    """The first solve of a process with an empty cache. Numba must not be loaded yet."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        return seconds(partial(dc.solve_dp, integrator(), 41, 11, scheme))


def figure_2(out: Path) -> None:
    """The two sets for horizons 1 to 5."""
    figure = Figure(figsize=(11.5, 3.1), layout="constrained")
    for horizon, axes in enumerate(figure.subplots(1, 5, sharey=True), start=1):
        run = dc.compare(integrator(horizon=horizon), grid=82)
        title = f"N = {horizon}: {_share(run, 'lagrangian')} kept"
        run.plot(axes, window=SQUARE, legend=False, title=title, contours=False)
    _finish(figure, out / "figure2")


def figure_3(out: Path) -> None:
    """Little noise, on the paper's coarse grid and on a fine one."""
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    for grid, axes in zip((41, 328), figure.subplots(1, 2, sharey=True), strict=True):
        run = dc.compare(integrator(1e-5), grid=grid, scheme="fast")
        assert run.dp is not None
        title = f"{grid}×{grid} grid: containment {run.report['containment']['verdict']}"
        run.plot(axes, methods="lagrangian", window=SQUARE, legend=False, title=title)
        # As in the paper, the level set is read off the nodes, so the grid shows.
        _draw_cells(axes, run.dp.axes(), run.dp.values() >= run.problem.beta)
    _finish(figure, out / "figure3")


def _draw_cells(axes: Any, centres: list[Any], inside: Any) -> None:
    """Fill and outline the marked cells, by contouring them on a finer raster."""
    fine = np.pad(np.kron(inside.T, np.ones((8, 8))), 1)
    ticks = [t[0] + (t[1] - t[0]) * (np.arange(-1, 8 * len(t) + 1) - 3.5) / 8 for t in centres]
    axes.contourf(*ticks, fine, levels=[0.5, 2], colors="#cde3f3", zorder=1.2)
    axes.contour(*ticks, fine, levels=[0.5], colors="#000000", linewidths=0.8, zorder=2.5)
    axes.fill([], [], facecolor="#cde3f3", edgecolor="#000000", label="DP: cells with V ≥ β")


def figure_4(out: Path) -> None:
    """The spacecraft at zero velocity, with the DP that the paper could not run."""
    run = dc.compare(dc.load("spacecraft"), grid=24, inputs=13, section={2: 0, 3: 0})
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    title = "Spacecraft at zero velocity: N = 5, β = 0.8, DP on 24⁴ nodes"
    run.plot(
        figure.add_subplot(),
        window=([-1.5, -1.6], [1.5, 0.1]),
        legend=False,
        title=title,
        contours=False,
    )
    _finish(figure, out / "figure4")


def all_methods(out: Path) -> None:
    """Every set that closes in on the true one, with little authority and with much noise."""
    figure = Figure(figsize=(9.5, 5.8), layout="constrained")
    cases = {
        "The paper's double integrator": integrator(),
        "|u| ≤ 1, Σ = 0.02 I": integrator(0.02, push=1),
    }
    for (name, problem), axes in zip(
        cases.items(), figure.subplots(1, 2, sharey=True), strict=True
    ):
        run = dc.compare(problem, "dp,lagrangian,bounds,inner,outer", grid=164, inputs=41)
        shares = ", ".join(
            f"{title}: {_share(run, key)}"
            for key, title in (
                ("lagrangian", "Algorithm 1"),
                ("inner", "inner"),
                ("outer", "outer"),
            )
        )
        run.plot(axes, window=SQUARE, legend=False, title=f"{name}\n{shares}", contours=False)
    _finish(figure, out / "all_methods")


def _share(run: Any, method: str) -> str:
    return f"{run.report[method]['volume'] / run.report['dp']['volume']:.1%}"


def _finish(figure: Figure, stem: Path) -> None:
    """Square panels that share their outer labels, over one legend."""
    for axes in figure.axes:
        axes.set_aspect("equal")
        axes.label_outer()
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    write_figure(figure, stem)


PARTS: dict[str, Callable[[Path], None]] = {
    "table1": table_1,
    "figure2": figure_2,
    "figure3": figure_3,
    "figure4": figure_4,
    "all_methods": all_methods,
}


def main(argv: list[str] | None = None) -> None:
    """Run the parts that are asked for."""
    flags = parser_for(__doc__, list(PARTS)).parse_args(argv)
    flags.out.mkdir(parents=True, exist_ok=True)
    for name in flags.only or PARTS:
        PARTS[name](flags.out)


if __name__ == "__main__":
    main()
