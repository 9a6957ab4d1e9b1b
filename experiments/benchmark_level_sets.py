"""The Dubins car here and on hj_reachability: the time that each takes to converge."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dpcompare as dc

from .benchmark_everyday import STATES, safe_states
from .measure import hardware, isolated, median_seconds, require, seconds
from .output import write_table

# The grids of each solver. The last stands for its converged set.
GRIDS = {"dpcompare": (16, 20, 24, 28, 32, 40, 48, 128), "hj_reachability": (32, 48, 56, 64, 96)}
INPUTS, FINEST_INPUTS = 3, 9
CLOSE_ENOUGH = 2.0
# The car's speed is 1 m/s, and a step lasts this long.
STEP_SECONDS = 0.1
LONGEST_RUN = 900


def level_sets(out: Path) -> None:
    """For each grid, the share of the solver's own converged set that it misplaces."""
    solvers: dict[str, Callable[[int], Any]] = {"dpcompare": _ours}
    remark = ""
    try:
        require("hj_reachability")
        solvers["hj_reachability"] = partial(isolated, LONGEST_RUN, _theirs)
    except ImportError as error:
        remark = str(error)
    rows, converged = [], []
    for name, solve in solvers.items():
        found = [solve(grid) for grid in GRIDS[name]]
        converged.append(finest := found[-1][0])
        for grid, (inside, taken) in zip(GRIDS[name], found, strict=True):
            misplaced = 100 * (inside != finest).sum() / finest.sum()
            rows.append((name, f"{grid}³", inside.mean(), misplaced, taken))
    table = pd.DataFrame(rows, columns=["Solver", "Grid", "Share", "Misplaced (%)", "Time (s)"])
    if not remark:
        times = table[table["Misplaced (%)"] <= CLOSE_ENOUGH].groupby("Solver")["Time (s)"].min()
        apart = (converged[0] != converged[1]).sum() / converged[0].sum()
        remark = (
            f"dpcompare comes within {CLOSE_ENOUGH:g}% of its converged set "
            f"{times['hj_reachability'] / times['dpcompare']:.0f} times as fast as hj_reachability "
            f"does of its own. The two converged sets differ by {apart:.1%}: hj_reachability "
            "solves the car in continuous time and without noise."
        )
    write_table(
        table,
        out / "benchmark_level_sets",
        "The Dubins car, beside hj_reachability",
        remark,
        f"Sets are compared on {STATES:,} uniform safe states, each with its solver's finest grid. "
        f"Times are of warm runs on every core. Ours is `solve_dp` with {INPUTS} inputs, and "
        f"{FINEST_INPUTS} on the finest grid. hj_reachability has its default, fifth-order scheme.",
        hardware("hj_reachability", "jax"),
    )


def _ours(grid: int) -> tuple[Any, float]:
    problem, is_finest = dc.load("dubins"), grid == GRIDS["dpcompare"][-1]
    solve = partial(dc.solve_dp, problem, grid, FINEST_INPUTS if is_finest else INPUTS, keep=False)
    inside = solve().contains(safe_states(problem, STATES))
    return inside, seconds(solve) if is_finest else median_seconds(solve)


def _theirs(grid: int) -> tuple[Any, float]:
    import hj_reachability as hj
    import jax
    import jax.numpy as jnp

    problem = dc.load("dubins")

    class Car(hj.ControlAndDisturbanceAffineDynamics):  # type: ignore[misc]
        def open_loop_dynamics(self, state: Any, time: Any) -> Any:
            return jnp.array([jnp.cos(state[2]), jnp.sin(state[2]), 0.0])

        def control_jacobian(self, state: Any, time: Any) -> Any:
            return jnp.array([[0.0], [0.0], [1.0]])

        def disturbance_jacobian(self, state: Any, time: Any) -> Any:
            return jnp.zeros((3, 1))

    def box(bounds: Any) -> Any:
        return hj.sets.Box(*map(jnp.array, bounds))

    safe: Any = problem.safe_set(0)
    nodes = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        box(safe.bounds), (grid,) * 3, periodic_dims=2
    )

    def distance_outside(region: Any) -> Any:
        places, (lower, upper) = nodes.states[..., :2], np.array(region.bounds)[:, :2]
        return jnp.maximum(lower - places, places - upper).max(axis=-1)

    goal = distance_outside(problem.target)
    barrier = jnp.maximum(distance_outside(safe), -distance_outside(problem.avoid[0]))
    settings = hj.SolverSettings(
        value_postprocessor=lambda _, values: jnp.maximum(jnp.minimum(values, goal), barrier)
    )
    car = Car("min", "max", box(problem.input_set.bounds), box(np.zeros((2, 1))))

    def solve(duration: float) -> Any:
        start = jnp.maximum(goal, barrier)
        return hj.step(settings, car, nodes, 0.0, start, -duration, False).block_until_ready()

    solve(STEP_SECONDS)
    found: list[Any] = []
    taken = seconds(lambda: found.append(solve(problem.horizon * STEP_SECONDS)))
    values = jax.vmap(partial(nodes.interpolate, found[0]))(safe_states(problem, STATES))
    return np.asarray(values <= 0), taken
