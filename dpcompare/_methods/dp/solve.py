"""Stochastic reach-avoid by value iteration on a grid.

    V[N] = 1_T,    V[k](x) = 1_K(x) · max_u E V[k+1](f(x, u) + w)                 terminal time
                   V[k](x) = 1_T(x) + 1_{K∖T}(x) · max_u E V[k+1](f(x, u) + w)    first hit

The first is the recursion of Gleason, Vinod and Oishi, and the second that of Summers and Lygeros.
Both are cases of the one in `_model/goal/rules.py`. The result is an estimate, which can err on
either side; `solve_bounds` gives proofs.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._compute.machine import Pool, Progress
from ..._compute.memory import require_memory
from ..._grid.backward import run_backward
from ..._grid.counts import Counts
from ..._grid.search import room_for
from ..._grid.successors import Results
from ..._model.closed_loop import closed_loop
from ..._model.features import require_features
from ..._model.problem import Problem, require_problem
from ..lifted import lifting
from ..minmax.solve import solve_minmax
from ..way_out import general_method
from . import TAKES
from .certainty import needs_minmax
from .cost import bytes_needed
from .infinite_horizon import converge
from .schemes import plan_of
from .solution import DPSolution
from .stage import Stage, Steps

# With more steps than this, a refusal for memory mentions `keep=False`.
_MANY_STEPS = 5


@lifting(convex=False)
def solve_dp(
    problem: Problem,
    grid: Counts = None,
    inputs: Counts = None,
    scheme: str | None = None,
    *,
    keep: bool = True,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> DPSolution:
    """Estimate the best probability of success from every state, and the policy that achieves it.

    `grid` and `inputs` are points per axis: a number, or one for each axis. Their defaults suit the
    dimension. `scheme` is `"fast"`, for noise that spans several cells; `"sharp"`, which stays
    accurate under finer noise; or `"direct"`, the textbook loop over the disturbances. By default
    it is whichever of the first two suits the grid.

    With `keep=False`, memory does not grow with the horizon, and there is a policy for step 0
    alone. `threads` does not change the result. `scheduler`, the address of a Dask scheduler or a
    client, splits the grid over its workers. `progress` is called with the share that is done.
    """
    require_problem(problem)
    require_features(problem.features, TAKES, "the DP", f"use {general_method(problem.features)}")
    problem = closed_loop(problem)
    pool, is_here = Pool.of(threads, progress), scheduler is None
    counts, scheme, stages = plan_of(problem, grid, inputs, scheme, 6 * keep * is_here)
    if is_here:
        advice = ". Keeping only the first step's arrays needs less"

        def needs(other: tuple[int, ...]) -> int:
            those = stages if other == counts else plan_of(problem, other, inputs, scheme).stages
            return bytes_needed(those, keep)

        require_memory(needs, counts, advice if keep and len(stages) > _MANY_STEPS else "")
        steps = _iterate(stages, keep, pool)
    else:
        from .distributed import iterate_on_cluster

        each = 1 if threads is None else pool.threads
        steps = iterate_on_cluster(stages, keep, each, scheduler, pool)
    sure = (
        solve_minmax(problem, counts, inputs, threads=threads) if needs_minmax(stages[0]) else None
    )
    first = stages[0].fitted[0]
    counts = tuple(
        np.where(first.is_whole, np.take(first.shape, first.array_axes), counts).tolist()
    )
    return DPSolution(stages, counts, scheme, steps, pool.quiet, sure)


def _iterate(stages: Sequence[Stage], keep: bool, pool: Pool) -> Steps:
    last = stages[-1]
    block = last.whole()
    deadline = last.discretisation.problem.goal.deadline
    shapes = [(last.modes, *stage.grid.shape) for stage in reversed(stages)]
    room = room_for(shapes if keep and deadline else [], last.kind)

    def advance(step: int, following: Floats, share: Pool) -> Results:
        nonlocal block
        if not stages[step].works_as(block.stage):
            block = stages[step].whole()
        results = next(room, None) or block.room()
        block.apply(block.cut(following), share, results)
        return results

    if deadline is None:
        return converge(last, partial(advance, 0), pool)
    steps = Steps({deadline: last.final(last.following)}, {})

    def step_back(step: int, following: Floats, share: Pool) -> Floats:
        values, best = advance(step, following, share)
        steps.add(step, values, best, keep)
        return values

    run_backward(deadline, steps.values[deadline], step_back, pool)
    return steps
