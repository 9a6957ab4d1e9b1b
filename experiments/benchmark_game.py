"""The game of two aircraft here and on hj_reachability: their sets, and the time for each."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dpcompare as dc
from dpcompare._arrays import Bools, Floats

from .measure import hardware, isolated, median_seconds, require, seconds
from .output import write_table

# The pursuer's place and heading as the evader sees them, and the distance at which it wins.
LOWER, UPPER, RADIUS = [-6, -10, 0], [20, 10, 2 * np.pi], 5
SPEED, DURATION, DEVIATION = 5, 2.8, 0.005
# Points per axis, and for ours the steps. The last stands for the solver's converged set.
GRIDS: dict[str, list[tuple[int, ...]]] = {
    "dpcompare": [(16, 7), (16, 14), (24, 14), (32, 14), (32, 28), (48, 28), (80, 56)],
    "hj_reachability": [(16,), (20,), (24,), (32,), (40,), (64,)],
}
STATES, CLOSE_ENOUGH, LONGEST_RUN = 100_000, 2.0, 900


def game(out: Path) -> None:
    """For each grid, the share of the states that the pursuer wins which it misplaces."""
    solvers: dict[str, Callable[[], Any]] = {"dpcompare": _ours}
    remark = ""
    try:
        require("hj_reachability")
        solvers["hj_reachability"] = partial(isolated, LONGEST_RUN, _theirs)
    except ImportError as error:
        remark = str(error)
    rows, converged = [], []
    for name, solve in solvers.items():
        found = solve()
        converged.append(finest := found[-1][0])
        for (grid, *steps), (caught, taken) in zip(GRIDS[name], found, strict=True):
            words = f"{grid}³" + "".join(f", {each} steps" for each in steps)
            misplaced = 100 * (caught != finest).sum() / finest.sum()
            rows.append((name, words, caught.mean(), misplaced, taken))
    table = pd.DataFrame(rows, columns=["Solver", "Grid", "Caught", "Misplaced (%)", "Time (s)"])
    if not remark:
        times = table[table["Misplaced (%)"] <= CLOSE_ENOUGH].groupby("Solver")["Time (s)"].min()
        overlap = np.all(converged, axis=0).sum() / np.any(converged, axis=0).sum()
        remark = (
            f"The two converged sets share {overlap:.1%} of their union. To come within "
            f"{CLOSE_ENOUGH:g}% of its own, dpcompare takes {times['dpcompare']:.2g} s, and "
            f"hj_reachability {times['hj_reachability']:.2g} s."
        )
    write_table(
        table,
        out / "benchmark_game",
        "Two aircraft, beside hj_reachability",
        remark,
        f"The set is that from which the pursuer comes within {RADIUS} of the evader in "
        f"{DURATION} s, on {STATES:,} uniform states. hj_reachability solves its `Air3d` in "
        "continuous time, with its default, fifth-order scheme. Ours is `solve_dp` with 3 inputs, "
        f"the pursuer's turn as an uncertain value, and noise of {DEVIATION} in a second, at "
        "β = 0.5. Times "
        "are of warm runs on every core.",
        hardware("hj_reachability", "jax"),
    )


def two_aircraft(steps: int) -> dc.Problem:
    """The evader's problem. A pursuer that would leave the box stays just inside it."""
    step, sides = DURATION / steps, np.add(np.transpose([LOWER, UPPER])[:2], [0.1, -0.1])
    terms = {
        "ahead": "x + leg*(cos(heading + chase*dt/2) - cos(turn*dt/2))",
        "aside": "y + leg*(sin(heading + chase*dt/2) - sin(turn*dt/2))",
    }
    turned = "ahead*cos(turn*dt) + aside*sin(turn*dt)", "aside*cos(turn*dt) - ahead*sin(turn*dt)"
    kept = [f"min(max({x}, {low}), {high})" for x, (low, high) in zip(turned, sides, strict=True)]
    names = ["x", "y", "heading"]
    return dc.Problem(
        system=dc.NonlinearSystem.from_expressions(
            names,
            ["turn"],
            step=[*kept, "heading + (chase - turn)*dt"],
            constants={"dt": step, "leg": SPEED * step, "chase": 0},
            terms=terms,
        ),
        inputs=dc.Polytope.box([-1], [1]),
        noise=dc.Gaussian(np.zeros(3), DEVIATION**2 * step * np.eye(3)),
        safe=dc.Polytope.box(LOWER, UPPER),
        target=None,
        avoid=[dc.Inequalities(f"hypot(x, y) <= {RADIUS}", names)],
        horizon=steps,
        beta=0.5,
        state_names=names,
        periodic=["heading"],
        uncertain={"chase": (-1, 1)},
    )


def _states() -> Floats:
    return np.random.default_rng(0).uniform(LOWER, UPPER, (STATES, 3))


def _ours() -> list[tuple[Bools, float]]:
    found = []
    for grid, steps in GRIDS["dpcompare"]:
        solve = partial(dc.solve_dp, two_aircraft(steps), grid, 3, keep=False)
        found.append(_timed(solve, grid == GRIDS["dpcompare"][-1][0]))
    return [(~solution.contains(_states()), taken) for solution, taken in found]


def _theirs() -> list[tuple[Bools, float]]:
    import hj_reachability as hj
    import jax
    import jax.numpy as jnp

    box, aircraft = hj.sets.Box(jnp.array(LOWER), jnp.array(UPPER)), hj.systems.Air3d(SPEED, SPEED)
    settings = hj.SolverSettings(hamiltonian_postprocessor=hj.solver.backwards_reachable_tube)

    def solve(nodes: Any, duration: float) -> Any:
        start = jnp.linalg.norm(nodes.states[..., :2], axis=-1) - RADIUS
        return hj.step(settings, aircraft, nodes, 0.0, start, -duration, False).block_until_ready()

    found = []
    for (grid,) in GRIDS["hj_reachability"]:
        nodes = hj.Grid.from_lattice_parameters_and_boundary_conditions(
            box, (grid,) * 3, periodic_dims=2
        )
        solve(nodes, 1e-3)
        values, taken = _timed(partial(solve, nodes, DURATION), grid > 32)
        caught = jax.vmap(partial(nodes.interpolate, values))(_states()) <= 0
        found.append((np.asarray(caught), taken))
    return found


def _timed(solve: Callable[[], Any], is_long: bool) -> tuple[Any, float]:
    found: list[Any] = []
    taken = seconds(lambda: found.append(solve()))
    return found[0], taken if is_long else median_seconds(solve, budget=0.5)
