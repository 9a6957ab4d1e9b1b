"""Stochastic reach-avoid by value iteration on a grid.

    V[N] = 1_T,    V[k](x) = 1_K(x) · max_u E V[k+1](f(x, u) + w)                 terminal time
                   V[k](x) = 1_T(x) + 1_{K∖T}(x) · max_u E V[k+1](f(x, u) + w)    first hit

The first is the recursion of Gleason, Vinod and Oishi, and the second that of Summers and Lygeros.
Both are cases of the one in `_model/goal.py`. The result is an estimate, which can err on either
side; `solve_bounds` gives proofs.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from ..._arrays import Floats
from ..._grid.backward import run_backward
from ..._grid.counts import Counts, grid_counts, input_counts, tail_of
from ..._grid.discretisation import Discretisation
from ..._grid.landing import Results
from ..._grid.machine import Pool, Progress
from ..._grid.memory import require_memory
from ..._grid.search import room_for
from ..._model.features import require_features
from ..._model.problem import Problem, require_problem
from . import TAKES
from .cost import bytes_needed
from .endless import settle
from .schemes import scheme_for, stages_of
from .solution import DPSolution
from .stage import Stage, Steps

# With more steps than this, a refusal for memory mentions `keep=False`.
_MANY_STEPS = 5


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
    require_features(problem.features, TAKES, "the DP", "no other method takes more")
    counts = grid_counts(problem, grid, 6 * keep, here=scheduler is None)
    pool = Pool.of(threads, progress)
    layout = Discretisation.of(problem, input_counts(problem, inputs), tail_of(problem))
    grids = layout.grids(counts)
    scheme = scheme_for(layout, grids, scheme)
    stages = stages_of(layout, grids, scheme)
    if scheduler is not None:
        from .distributed import iterate_on_cluster

        each = 1 if threads is None else pool.threads
        steps = iterate_on_cluster(stages, keep, each, scheduler, pool)
    else:
        advice = ". Keeping only the first step's arrays needs less"

        def needs(other: tuple[int, ...]) -> int:
            those = stages if other == counts else stages_of(layout, layout.grids(other), scheme)
            return bytes_needed(those, keep)

        require_memory(needs, counts, advice if keep and len(stages) > _MANY_STEPS else "")
        steps = _iterate(stages, keep, pool)
    return DPSolution(stages, counts, scheme, steps, pool.quiet)


def _iterate(stages: Sequence[Stage], keep: bool, pool: Pool) -> Steps:
    last = stages[-1]
    block = last.whole()
    deadline = last.layout.problem.goal.deadline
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
        return settle(last, partial(advance, 0), pool)
    steps = Steps({deadline: last.final(last.following)}, {})

    def step_back(step: int, following: Floats, share: Pool) -> Floats:
        values, best = advance(step, following, share)
        steps.add(step, values, best, keep)
        return values

    run_backward(deadline, steps.values[deadline], step_back, pool)
    return steps
