"""Stochastic reach-avoid by value iteration on a grid.

    V[N] = 1_T,    V[k](x) = 1_K(x) · max_u E V[k+1](f(x, u) + w)                 terminal time
                   V[k](x) = 1_T(x) + 1_{K∖T}(x) · max_u E V[k+1](f(x, u) + w)    first hit

The first is the recursion of Gleason, Vinod and Oishi, and the second that of Summers and Lygeros.
The result is an estimate, which can err on either side; `solve_bounds` gives proofs.
"""

import math
from collections.abc import Sequence
from typing import Any

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._grid.counts import Counts, grid_counts, input_counts, tail_of
from ..._grid.cover import terminal_values
from ..._grid.discretisation import Discretisation
from ..._grid.fit import remembering
from ..._grid.kernels import Choices
from ..._grid.machine import Pool, Progress
from ..._grid.memory import require_memory
from ..._grid.search import room_for
from ..._grid.smoothing import LONGEST_SUM
from ..._model.noise import Gaussian, Independent
from ..._model.problem import Problem
from .solution import DPSolution
from .stage import Stage, stages_of

SCHEMES = ("fast", "direct")


def solve_dp(
    problem: Problem,
    grid: Counts = None,
    inputs: Counts = None,
    scheme: str = "fast",
    *,
    keep: bool = True,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> DPSolution:
    """Estimate the best probability of success from every state, and the policy that achieves it.

    `grid` and `inputs` are points per axis: a number, or one for each axis. Their defaults suit the
    dimension. `scheme` is `"fast"`, or `"direct"` for the textbook loop over the disturbances.
    With `keep=False`, memory does not grow with the horizon, and there is a policy for step 0
    alone. `threads` does not change the result. `scheduler`, the address of a Dask scheduler or a
    client, splits the grid over its workers. `progress` is called with the share that is done.
    """
    if scheme not in SCHEMES:
        raise ProblemError(f"scheme is {scheme!r}, but must be 'fast' or 'direct'")
    counts = grid_counts(problem, grid, 10 * keep, here=scheduler is None)
    pool = Pool.of(threads, progress)
    layout = Discretisation.of(problem, input_counts(problem, inputs), tail_of(problem))
    grids = layout.grids(counts)
    stages = stages_of(layout, grids)
    if scheduler is None:
        advice = (
            ". Keeping only the first step's arrays needs less" if keep and len(grids) > 6 else ""
        )
        require_memory(_bytes_needed(stages, keep), counts, advice)
        values, best = _iterate(stages, scheme, keep, pool)
    else:
        from .distributed import iterate_on_cluster

        each = 1 if threads is None else pool.threads
        values, best = iterate_on_cluster(stages, scheme, keep, each, scheduler, pool)
    return DPSolution(stages, counts, scheme, values, best, pool.quiet)


def _iterate(
    stages: Sequence[Stage], scheme: str, keep: bool, pool: Pool
) -> tuple[dict[int, Floats], dict[int, Choices]]:
    horizon = len(stages)
    values = {horizon: terminal_values(stages[-1].layout.problem, stages[-1].following, pool)}
    best: dict[int, Choices] = {}
    block_of = remembering(Stage.whole)
    room = room_for([stage.grid for stage in reversed(stages)] if keep else [])
    for step in reversed(range(horizon)):
        block = block_of(stages[step])
        following = values[step + 1][block.stage.following.slices(block.source)]
        share = pool.share(horizon - 1 - step, horizon)
        values[step], best[step] = block.apply(following, scheme, share, next(room, None))
        if step and not keep:
            del values[step + 1], best[step], following
    return values, best


def _bytes_needed(stages: Sequence[Stage], keep: bool) -> int:
    """The arrays that are kept, and the most that any one step holds beside them."""
    noise = stages[0].layout.problem.noise
    separable = isinstance(noise, Independent) or (
        isinstance(noise, Gaussian) and noise.is_diagonal
    )
    working = 0
    for stage in set(stages):
        lengths = [high - low + 1 for low, high in stage.spans]
        smoothing = 3 * math.prod(map(max, stage.window.shape, stage.following.shape))
        if not separable or (isinstance(noise, Independent) and max(lengths) > LONGEST_SUM):
            smoothing += 4 * math.prod(map(sum, zip(stage.following.shape, lengths, strict=True)))
        working = max(working, 8 * (smoothing + 2 * stage.grid.size))
    sizes = [stage.grid.size for stage in stages] + [stages[-1].following.size]
    return working + 10 * (sum(sizes) if keep else 2 * max(sizes))
