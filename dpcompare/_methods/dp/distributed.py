"""Value iteration with each step's array split into blocks over a Dask cluster.

Each block is one task, with the same kernels as a local solve. Its inputs are slices of the next
step's blocks, cut where those blocks live, so only what its states can reach crosses the network.
No worker holds a whole array. The caller collects the steps that are kept, a block at a time, and
puts them on disk if they would not fit in its memory.
"""

import shutil
import tempfile
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats
from ..._cluster import connect
from ..._errors import LimitError
from ..._grid.cover import terminal_values
from ..._grid.discretisation import Discretisation
from ..._grid.kernels import Choices
from ..._grid.lattice import Grid
from ..._grid.machine import Pool
from ..._grid.memory import available_bytes
from ..._model.dynamics import LinearSystem
from .stage import Stage

# A block has at most this many nodes, and there are at least this many blocks for each thread.
LARGEST_BLOCK = 2**24
BLOCKS_PER_THREAD = 2
# The share of the caller's free memory that collected arrays may take, before they go to disk.
MEMORY_SHARE = 0.25

Held = list[tuple[Grid, Any]]


def iterate_on_cluster(
    stages: Sequence[Stage], scheme: str, keep: bool, threads: int, scheduler: Any, pool: Pool
) -> tuple[dict[int, Floats], dict[int, Choices]]:
    """The values and best inputs of the steps that are kept. `threads` is for each task."""
    horizon, last = len(stages), stages[-1].following
    grids = [stage.grid for stage in stages] + [last]
    on_disk = _must_spill(10 * sum(grid.size for grid in (grids if keep else grids[:2])))
    values: dict[int, Floats] = {}
    best: dict[int, Choices] = {}
    with connect(scheduler) as client:
        parts = BLOCKS_PER_THREAD * sum(client.nthreads().values())
        # A task, unlike scattered data, can be run again if its worker is lost.
        layout = client.submit(_same, stages[0].layout, pure=False)
        held: Held = []
        for step in range(horizon, -1, -1):
            grid = grids[step]
            blocks = grid.blocks(min(LARGEST_BLOCK, -(-grid.size // parts)))
            if step == horizon:
                tasks = (client.submit(_terminal, layout, each, pure=False) for each in blocks)
            else:
                tasks = _tasks(client, layout, stages[step], blocks, held, scheme, threads)
            if keep or step <= 1:
                values[step] = _empty(grid, np.float64, on_disk)
            if step < horizon and (keep or step == 0):
                best[step] = _empty(grid, np.uint16, on_disk)
            held = []
            for block, future in zip(blocks, _ahead(tasks, parts), strict=True):
                _collect(future, grid.slices(block), values.get(step), best.get(step))
                held.append((block, future))
                pool.share(horizon - step, horizon + 1).report(len(held) / len(blocks))
    return values, best


def _tasks(
    client: Any,
    layout: Any,
    stage: Stage,
    blocks: list[Grid],
    held: Held,
    scheme: str,
    threads: int,
) -> Generator[Any, None, None]:
    """Submit a task for each block in turn, fed with the slices of held blocks that it reaches."""
    where = stage.step, stage.grid, stage.following
    if isinstance(stage.dynamics.system, LinearSystem):
        windows = [stage.window_of(block) for block in blocks]
    else:
        planned = [client.submit(_window, layout, *where, each, pure=False) for each in blocks]
        windows = client.gather(planned)
    for block, window in zip(blocks, windows, strict=True):
        source, places, pieces = stage.block(block, window).source, [], []
        for owner, future in held:
            if (shared := owner.overlap(source)).size:
                places.append(shared)
                pieces.append(client.submit(_cut, future, owner, shared, pure=False))
        task = _advance, layout, *where, block, window, scheme, threads, places, pieces
        yield client.submit(*task, pure=False)


def _ahead(tasks: Iterator[Any], count: int) -> Iterator[Any]:
    """The tasks, with only `count` submitted ahead. All slices at once would outweigh the array."""
    waiting = deque(islice(tasks, count))
    while waiting:
        yield waiting.popleft()
        waiting.extend(islice(tasks, 1))


def _collect(
    future: Any, place: tuple[slice, ...], values: Floats | None, best: Choices | None
) -> None:
    """Wait for a block, and copy it into the arrays that are given."""
    if values is not None or future.exception() is not None:
        for array, part in zip((values, best), future.result(), strict=True):
            if array is not None:
                array[place] = part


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


def _empty(grid: Grid, kind: type[np.generic], on_disk: bool) -> NDArray[Any]:
    if not on_disk:
        return np.empty(grid.shape, kind)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, kind, "w+", shape=grid.shape)


# What follows runs on the workers.


def _same(layout: Discretisation) -> Discretisation:
    return layout


def _terminal(layout: Discretisation, block: Grid) -> tuple[Floats, None]:
    return terminal_values(layout.problem, block, Pool()), None


def _window(layout: Discretisation, step: int, grid: Grid, following: Grid, block: Grid) -> Grid:
    return Stage(layout, step, grid, following).window_of(block)


def _cut(result: tuple[Floats, Choices | None], owner: Grid, part: Grid) -> Floats:
    return result[0][owner.slices(part)].copy()


def _advance(
    layout: Discretisation,
    step: int,
    grid: Grid,
    following: Grid,
    part: Grid,
    window: Grid,
    scheme: str,
    threads: int,
    places: list[Grid],
    pieces: list[Floats],
) -> tuple[Floats, Choices]:
    block = Stage(layout, step, grid, following).block(part, window)
    values = np.empty(block.source.shape)
    for place, piece in zip(places, pieces, strict=True):
        values[block.source.slices(place)] = piece
    return block.apply(values, scheme, Pool(threads))
