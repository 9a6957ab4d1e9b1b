"""The same problems on other packages, each written as well as we know how.

They are an optional extra: `pip install 'dpcompare[benchmark]'`.
"""

import logging
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special, stats

import dpcompare as dc

from .measure import median_seconds, side_by_side

# The matrix holds the noise out to this many deviations, where dpcompare goes to 4.75.
REACH = 4.0


def quantecon_dp(problem: dc.Problem, grid: int, inputs: int, tuned: bool) -> tuple[Any, ...]:
    """V[0], and the times for our solve, for building the matrix and for `backward_induction`."""
    from quantecon.markov import DiscreteDP, backward_induction

    def build() -> Any:
        states = np.repeat(np.arange(grid**2), inputs)
        actions = np.tile(np.arange(inputs), grid**2)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "infinite horizon")
            matrix = transition_matrix(problem, grid, inputs, tuned)
            return DiscreteDP(np.zeros(len(states)), matrix, 1, states, actions)

    solve = partial(backward_induction, build(), problem.horizon, np.ones(grid**2))
    times = side_by_side(
        [partial(dc.solve_dp, problem, grid, inputs, "fast"), build, solve], rounds=9
    )
    return solve()[0][0], *times


def cell_centres(grid: int) -> Any:
    """The nodes of a grid on [−1, 1]², one to a row."""
    ticks = (np.arange(grid) + 0.5) * 2 / grid - 1
    return np.stack(np.meshgrid(ticks, ticks, indexing="ij"), axis=-1).reshape(-1, 2)


def transition_matrix(problem: Any, grid: int, inputs: int, tuned: bool) -> Any:
    """The probability of each cell from each state and input, for K = T = [−1, 1]² and Σ = s·I.

    Mass that leaves the square is dropped, so a row may sum to less than 1. The usual way into
    SciPy is through (row, column, value) triplets. `tuned` writes its compressed arrays directly.
    """
    width, deviation = 2 / grid, np.sqrt(problem.noise.covariance[0, 0])
    least, most = problem.inputs.vertices[:, 0]
    pushes = np.linspace(least, most, inputs)[:, None] * problem.system.B[:, 0]
    landing = ((cell_centres(grid) @ problem.system.A.T)[:, None] + pushes).reshape(-1, 2)
    count = min(grid, 2 * round(REACH * deviation / width) + 1)
    first = np.clip(np.floor((landing + 1) / width) - count // 2, 0, grid - count).astype(np.int32)
    edges = first[:, :, None] + np.arange(count + 1, dtype=np.int32)
    masses = np.diff(special.ndtr((edges * width - 1 - landing[:, :, None]) / deviation))
    data = masses[:, 0, :, None] * masses[:, 1, None, :]
    columns = edges[:, 0, :-1, None] * grid + edges[:, 1, None, :-1]
    shape = len(landing), grid**2
    if tuned:
        starts = np.arange(len(landing) + 1) * count**2
        return sparse.csr_matrix((data.ravel(), columns.ravel(), starts), shape)
    rows = np.repeat(np.arange(len(landing)), count**2)
    return sparse.csr_matrix((data.ravel(), (rows, columns.ravel())), shape)


def polytope_recursion(problem: Any, steps: int, repeat: bool) -> dict[str, Any]:
    """The time for the first steps of Algorithm 1 on `polytope`, and the last set's rows."""
    logging.getLogger("polytope").setLevel(logging.ERROR)
    import polytope as pc

    A, covariance = problem.system.A, problem.noise.covariance
    radius = np.sqrt(stats.chi2.ppf(problem.beta ** (1 / problem.horizon), len(A)))
    pushes = -problem.inputs.vertices @ problem.system.B.T

    def recursion() -> Any:
        current = pc.Polytope(np.array(problem.target.A), np.array(problem.target.b))
        for _ in range(steps):
            spread = np.sqrt(((current.A @ covariance) * current.A).sum(axis=1))
            corners = pc.extreme(pc.Polytope(current.A, current.b - radius * spread))
            landing = pc.qhull((corners[:, None] + pushes).reshape(-1, len(A)))
            rows = np.vstack([problem.safe.A, landing.A @ A])
            current = pc.reduce(pc.Polytope(rows, np.concatenate([problem.safe.b, landing.b])))
        return current

    start = time.perf_counter()
    result = recursion()
    taken = median_seconds(recursion) if repeat else time.perf_counter() - start
    return {"seconds": taken, "A": result.A, "b": result.b}
