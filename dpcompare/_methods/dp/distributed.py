"""Value iteration with each step's array split into blocks over a Dask cluster.

Each block is one task, with the same kernels as a local solve. Its inputs are slices of the next
step's blocks, cut where those blocks live, so only what its states can reach crosses the network.
No worker holds a whole array. The caller collects the steps that are kept, a block at a time, and
puts them on disk if they would not fit in its memory.
"""

import math
import shutil
import tempfile
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats
from ..._cluster import connect, result
from ..._compute.machine import Pool
from ..._compute.memory import available_bytes
from ..._errors import LimitError
from ..._grid.backward import run_backward
from ..._grid.discretisation import Discretisation
from ..._grid.lattice import Grid
from ..._grid.successors import Results
from .infinite_horizon import converge
from .stage import Stage, Steps

# A block has at most this many nodes, and there are at least this many blocks for each thread.
LARGEST_BLOCK = 2**24
BLOCKS_PER_THREAD = 2
# The share of the caller's free memory that collected arrays may take, before they go to disk.
MEMORY_SHARE = 0.25

# The blocks of one step's array, each with its task.
Held = list[tuple[Grid, Any]]
# What a worker builds a stage from: its kind, the task that holds the layout, its step, its grids.
Recipe = tuple[type[Stage], Any, int, Grid, Grid]


def iterate_on_cluster(
    stages: Sequence[Stage], keep: bool, threads: int, scheduler: Any, pool: Pool
) -> Steps:
    """The arrays of the steps that are kept. `threads` is for each task."""
    last, deadline = stages[-1], stages[-1].discretisation.problem.goal.deadline
    grids = [stage.grid for stage in stages] + [last.following]
    nodes = last.modes * sum(grid.size for grid in (grids if keep else grids[:2]))
    on_disk = _must_spill(nodes * (np.dtype(last.kind).itemsize + 2))
    steps = Steps({}, {})
    with connect(scheduler) as client:
        cluster = _Cluster(client, last, threads, on_disk)
        if deadline is None:
            return converge(last, cluster.advance_from_here, pool)

        def hold(step: int, tasks: Iterator[tuple[Grid, Any]], share: Pool) -> Held:
            if keep or step <= 1:
                steps.values[step] = cluster.empty(grids[step], last.kind)
            if step < len(stages) and (keep or step == 0):
                steps.best[step] = cluster.empty(grids[step], np.uint16)
            into = steps.values.get(step), steps.best.get(step)
            held, steps.tops[step] = cluster.collect(grids[step], tasks, into, share)
            return held

        def step_back(step: int, held: Held, share: Pool) -> Held:
            return hold(step, cluster.tasks(stages[step], held), share)

        run_backward(deadline, hold(deadline, cluster.final_tasks(), pool.quiet), step_back, pool)
    del steps.tops[deadline]
    return steps


class _Cluster:
    """The caller's side of a split solve."""

    def __init__(self, client: Any, last: Stage, threads: int, on_disk: bool) -> None:
        self._client, self._last, self._threads, self._on_disk = client, last, threads, on_disk
        self._parts = BLOCKS_PER_THREAD * max(1, sum(client.nthreads().values()))
        # A task, unlike scattered data, can be run again if its worker is lost.
        self._discretisation = self._submit(_same, last.discretisation)

    def final_tasks(self) -> Iterator[tuple[Grid, Any]]:
        """A task for each block of the deadline's array."""
        for block in self._blocks(self._last.following):
            yield block, self._submit(_final, *self._recipe(self._last), block)

    def tasks(self, stage: Stage, held: Held) -> Iterator[tuple[Grid, Any]]:
        """Submit a task for each block in turn, fed with the slices of `held` that it reads."""
        blocks, recipe = self._blocks(stage.grid), self._recipe(stage)
        if stage.dynamics.system.affine is not None:
            windows = [stage.window_of(block) for block in blocks]
        else:
            planned = [self._submit(_window, *recipe, block) for block in blocks]
            windows = [result(future) for future in planned]
        for block, window in zip(blocks, windows, strict=True):
            source, places, pieces = stage.block(block, window).source, [], []
            for owner, future in held:
                if (shared := owner.overlap(source)).size:
                    places.append(shared)
                    pieces.append(self._submit(_cut, future, owner, shared))
            yield (
                block,
                self._submit(_advance, *recipe, block, window, self._threads, places, pieces),
            )

    def collect(
        self, grid: Grid, tasks: Iterator[tuple[Grid, Any]], into: Sequence[Any], pool: Pool
    ) -> tuple[Held, float]:
        """Wait for each block, and copy it into the arrays that are given. Also the top value."""
        held, top, done = [], -math.inf, 0
        for block, future in _ahead(tasks, self._parts):
            if into[0] is None:
                top = max(top, result(self._submit(_top, future)))
            else:
                for array, part in zip(into, result(future), strict=True):
                    if array is not None:
                        array[(slice(None), *grid.slices(block))] = part
            held.append((block, future))
            done += block.size
            pool.report(done / grid.size)
        return held, top

    def advance_from_here(self, values: Floats, pool: Pool) -> Results:
        """One step with no deadline, where the caller holds the arrays and judges when to stop."""
        stage, grid = self._last, self._last.grid
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            held = [
                (block, self._submit(_alone, values[(slice(None), *grid.slices(block))]))
                for block in self._blocks(grid)
            ]
        into = self.empty(grid, stage.kind), self.empty(grid, np.uint16)
        self.collect(grid, self.tasks(stage, held), into, pool)
        return into

    def empty(self, grid: Grid, kind: type[np.generic]) -> NDArray[Any]:
        """An array for one step, in memory or on disk."""
        shape = self._last.modes, *grid.shape
        if not self._on_disk:
            return np.empty(shape, kind)
        with tempfile.TemporaryFile() as file:
            return np.memmap(file, kind, "w+", shape=shape)

    def _blocks(self, grid: Grid) -> list[Grid]:
        return grid.blocks(min(LARGEST_BLOCK, -(-grid.size // self._parts)))

    def _recipe(self, stage: Stage) -> Recipe:
        return type(stage), self._discretisation, stage.step, *stage.fitted

    def _submit(self, *task: Any) -> Any:
        return self._client.submit(*task, pure=False)


def _ahead(tasks: Iterator[Any], count: int) -> Iterator[Any]:
    """The tasks, with only `count` submitted ahead. All slices at once would outweigh the array."""
    waiting = deque(islice(tasks, count))
    while waiting:
        yield waiting.popleft()
        waiting.extend(islice(tasks, 1))


def _must_spill(size: int) -> bool:
    if size <= MEMORY_SHARE * available_bytes():
        return False
    folder = tempfile.gettempdir()
    if size > (free := shutil.disk_usage(folder).free):
        raise LimitError(
            f"the result needs {size / 1e9:,.1f} GB, but {folder} has {free / 1e9:,.1f} GB free; "
            "keep only the first step, point TMPDIR at a larger disk, or use a smaller grid"
        )
    return True


# What follows runs on the workers. A block's task gives its values, and its best inputs or None.


def _same(discretisation: Discretisation) -> Discretisation:
    return discretisation


def _alone(values: Floats) -> tuple[Floats, None]:
    return values, None


def _top(results: Results) -> float:
    return float(results[0].max())


def _cut(results: Results, owner: Grid, part: Grid) -> Floats:
    return results[0][(slice(None), *owner.slices(part))].copy()


def _final(kind: type[Stage], *arguments: Any) -> tuple[Floats, None]:
    *recipe, block = arguments
    return kind(*recipe).final(block), None


def _window(kind: type[Stage], *arguments: Any) -> Grid:
    *recipe, block = arguments
    return kind(*recipe).window_of(block)


def _advance(kind: type[Stage], *arguments: Any) -> Results:
    *recipe, part, window, threads, places, pieces = arguments
    block = kind(*recipe).block(part, window)
    following = np.empty((block.stage.modes, *block.source.shape), kind.kind)
    for place, piece in zip(places, pieces, strict=True):
        following[(slice(None), *block.source.slices(place))] = piece
    results = block.room()
    block.apply(following, Pool(threads), results)
    return results
