"""Value iteration with each step's array split into blocks over a Dask cluster.

Each block is one task, with the same kernels as a local solve. Its inputs are slices of the next
step's blocks, cut where those blocks live, so only what its states can reach crosses the network.
No worker holds a whole array. The caller collects the steps that are kept, a block at a time, and
puts them on disk if they would not fit in its memory.
"""

import shutil
import tempfile
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._cluster import connect
from .._errors import LimitError
from .._model.system import LinearSystem
from .cover import terminal_values
from .kernels import Choices
from .lattice import Grid
from .layout import Layout
from .machine import Crew
from .memory import available_bytes
from .stage import Stage

# A block has at most this many nodes, and there are at least this many blocks for each thread.
LARGEST_BLOCK = 2**24
BLOCKS_PER_THREAD = 2
# The share of the caller's free memory that collected arrays may take, before they go to disk.
MEMORY_SHARE = 0.25

Held = list[tuple[Grid, Any]]


def iterate_on_cluster(
    stages: Sequence[Stage], scheme: str, keep: bool, threads: int, scheduler: Any, crew: Crew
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
        try:
            for step in range(horizon, -1, -1):
                blocks = grids[step].blocks(min(LARGEST_BLOCK, -(-grids[step].size // parts)))
                if step == horizon:
                    held = [(b, client.submit(_terminal, layout, b, pure=False)) for b in blocks]
                else:
                    held = _submit(client, layout, stages[step], blocks, held, scheme, threads)
                if keep or step <= 1:
                    values[step] = _empty(grids[step], np.float64, on_disk)
                if step < horizon and (keep or step == 0):
                    best[step] = _empty(grids[step], np.uint16, on_disk)
                share = crew.share(horizon - step, horizon + 1)
                _collect(held, grids[step], values.get(step), best.get(step), share)
        finally:
            client.cancel([future for _, future in held])
    return values, best


def _submit(
    client: Any,
    layout: Any,
    stage: Stage,
    blocks: list[Grid],
    held: Held,
    scheme: str,
    threads: int,
) -> Held:
    """A task for each block, fed with the slices of the held blocks that it can reach."""
    where = stage.step, stage.grid, stage.following
    if isinstance(stage.dynamics.system, LinearSystem):
        windows = [stage.window_of(block) for block in blocks]
    else:
        windows = client.gather(
            [client.submit(_window, layout, *where, b, pure=False) for b in blocks]
        )
    submitted = []
    for block, window in zip(blocks, windows, strict=True):
        source, places, pieces = stage.block(block, window).source, [], []
        for owner, future in held:
            if (shared := owner.overlap(source)).size:
                places.append(shared)
                pieces.append(client.submit(_cut, future, owner, shared, pure=False))
        task = _advance, layout, *where, block, window, scheme, threads, places, pieces
        submitted.append((block, client.submit(*task, pure=False)))
    return submitted


def _collect(
    held: Held, grid: Grid, values: Floats | None, best: Choices | None, crew: Crew
) -> None:
    """Wait for a step's blocks, and copy them into the arrays that are given."""
    for done, (block, future) in enumerate(held, start=1):
        if values is not None or future.exception() is not None:
            result = future.result()
            for array, part in zip((values, best), result, strict=True):
                if array is not None:
                    array[grid.slices(block)] = part
        crew.report(done / len(held))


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


def _same(layout: Layout) -> Layout:
    return layout


def _terminal(layout: Layout, block: Grid) -> tuple[Floats, None]:
    return terminal_values(layout.problem, block, Crew()), None


def _window(layout: Layout, step: int, grid: Grid, following: Grid, block: Grid) -> Grid:
    return Stage(layout, step, grid, following).window_of(block)


def _cut(result: tuple[Floats, Choices | None], owner: Grid, part: Grid) -> Floats:
    return result[0][owner.slices(part)].copy()


def _advance(
    layout: Layout,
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
    return block.apply(values, scheme, Crew(threads))
