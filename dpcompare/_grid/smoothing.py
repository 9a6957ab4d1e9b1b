"""The expected value `W = V * noise`, formed once per step for every state and input.

Independent axes are smoothed one at a time. A Gaussian that spans many cells is taken in two
halves, down to a coarse lattice and back up, which costs the same per node on any grid. Other
wide or joint stencils go through the FFT. Nothing here calls BLAS, whose threads would compete
with ours.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._arrays import Floats, Ints
from .._compute.machine import Pool
from .._model.noise import quantile
from .._model.noise.weights import Stencil, gaussian_weights
from .kernels import GROUP, sum_along_rows, sum_of_rows
from .lattice import Grid

# Coarse nodes per standard deviation. The two halves then miss the whole by 2·exp(−π²·2.2²/2),
# under 1e-10.
COARSE_NODES = 2.2
# With more weights than this along an axis, the FFT is quicker.
LONGEST_SUM = 400
# Rounding in the FFT would swamp sums as small as a cut tail under this, so those go term by term.
SMALLEST_BLURRED = 1e-13

# A pass takes values, a pool, and perhaps an array for its result.
Pass = Callable[[Floats, Pool, Floats | None], Floats]


class Smoother:
    """Takes values on part of `grid`, which are zero outside it, to their expectation on `window`.

    `source` is the part that the window depends on. Unless `is_signed`, all sums are in [0, 1].
    """

    def __init__(self, stencil: Stencil, grid: Grid, window: Grid, is_signed: bool = False) -> None:
        self.window, self._by_fft = window, partial(_by_fft, -1.0 if is_signed else 0.0)
        strides = [0] * len(grid.shape)
        for axis, deviation in enumerate(stencil.deviations):
            if 2 <= deviation / COARSE_NODES <= grid.shape[axis]:
                strides[axis] = int(deviation / COARSE_NODES)
        start, stop = [], []
        for axis, (low, count) in enumerate(zip(stencil.low, stencil.shape, strict=True)):
            if strides[axis]:
                low = -2 * _half_radius(stencil, axis)
                count = 1 - 2 * low
            start.append(window.start[axis] + low)
            stop.append(window.stop[axis] + low + count - 1)
        needed = grid.part(start, stop)
        self.source = grid.read_by(needed)
        # Along a periodic axis, the values are repeated as far as the noise reaches.
        self._turns = [
            (axis, np.arange(start[axis], stop[axis]) % period)
            for axis, period in enumerate(grid.periods)
            if period
        ]
        self._start = [
            low if period else own
            for low, own, period in zip(start, self.source.start, grid.periods, strict=True)
        ]
        self._passes = self._plan(stencil, strides) if self.source.size else []

    def __call__(self, values: Floats, pool: Pool, spare: Floats | None = None) -> Floats:
        """The expectation on the window, from the values on the source.

        `spare` is an earlier result that may be overwritten, which saves fetching fresh memory.
        """
        if not self._passes:
            return np.zeros(self.window.shape)
        for axis, nodes in self._turns:
            values = values.take(nodes, axis)
        values = np.ascontiguousarray(values)
        for each in self._passes:
            values = each(values, pool.quiet, spare if each is self._passes[-1] else None)
        return values

    def _plan(self, stencil: Stencil, strides: Sequence[int]) -> list[Pass]:
        """The passes, in the order that keeps the arrays between them small."""
        window = self.window
        firsts = zip(window.start, stencil.low, self._start, strict=True)
        lows = [first + low - start for first, low, start in firsts]
        if stencil.joint is not None:
            return [partial(self._by_fft, stencil.joint, range(len(lows)), lows, window.shape)]
        down: list[Pass] = []
        up: list[Pass] = []
        for axis, weights in enumerate(stencil.factors):
            low, count = lows[axis], window.shape[axis]
            if strides[axis]:
                there, back = self._halves(stencil, axis, strides[axis])
                down.append(there)
                up.append(back)
            elif len(weights) > LONGEST_SUM and not 0 < stencil.tail < SMALLEST_BLURRED:
                line = weights.reshape([-1 if other == axis else 1 for other in range(len(lows))])
                up.append(partial(self._by_fft, line, [axis], [low], [count]))
            elif axis == len(lows) - 1:
                up.append(partial(_along_rows, weights, low, count))
            else:
                up.append(partial(_across_rows, axis, weights[None], np.arange(low, low + count)))
        return down + up[::-1]

    def _halves(self, stencil: Stencil, axis: int, stride: int) -> tuple[Pass, Pass]:
        """Two Gaussians of half the variance, which meet on the multiples of `stride`."""
        variance, radius = stencil.deviations[axis] ** 2 / 2, _half_radius(stencil, axis)
        nodes = np.arange(self.window.start[axis], self.window.stop[axis])
        nearest = -((radius - nodes) // stride)
        taps = np.arange(2 * radius // stride + 1)
        offsets = (nearest[:stride, None] + taps) * stride - nodes[:stride, None]
        back = gaussian_weights(offsets.astype(np.float64), variance) * (offsets <= radius)
        back *= (1 - stencil.tail) / back.sum(axis=1, keepdims=True)
        there = gaussian_weights(np.arange(-radius, radius + 1.0), variance)
        coarse = np.arange(nearest[0], nearest[-1] + len(taps)) * stride
        starts = coarse - radius - self._start[axis]
        return (
            partial(_across_rows, axis, there[None] / there.sum(), starts),
            partial(_across_rows, axis, back, nearest - nearest[0]),
        )


def _half_radius(stencil: Stencil, axis: int) -> int:
    return math.ceil(quantile(stencil.tail) * stencil.deviations[axis] / math.sqrt(2))


def _across_rows(
    axis: int, weights: Floats, starts: Ints, values: Floats, pool: Pool, spare: Floats | None
) -> Floats:
    shape = values.shape
    outer, inner = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    if inner == 1 and outer > 1:
        # Only arrays that are coarse on their other axes come here, so turning them is cheap.
        turned = np.ascontiguousarray(values.reshape(outer, -1).T)
        sums = _across_rows(0, weights, starts, turned, pool, None).T
        return np.ascontiguousarray(sums).reshape(*shape[:axis], -1, *shape[axis + 1 :])
    result = np.empty((*shape[:axis], len(starts), *shape[axis + 1 :])) if spare is None else spare
    task = partial(sum_of_rows, values.ravel(), shape[axis], inner, weights, starts, result.ravel())
    groups = outer * -(-len(starts) // GROUP)
    pool.run(task, groups, GROUP * (10 + inner * (0.5 + weights.shape[1] / 20)))
    return result


def _along_rows(
    weights: Floats, low: int, count: int, values: Floats, pool: Pool, spare: Floats | None
) -> Floats:
    result = np.empty((*values.shape[:-1], count)) if spare is None else spare
    task = partial(
        sum_along_rows, values.ravel(), values.shape[-1], weights, low, count, result.ravel()
    )
    pool.run(task, result.size // count, 10 + count * (0.5 + len(weights) / 12))
    return result


def _by_fft(
    least: float,
    weights: Floats,
    axes: Sequence[int],
    lows: Sequence[int],
    counts: Sequence[int],
    values: Floats,
    pool: Pool,
    spare: Floats | None,
) -> Floats:
    from scipy import fft

    whole = [values.shape[axis] + weights.shape[axis] - 1 for axis in axes]
    lengths = [fft.next_fast_len(length, real=True) for length in whole]
    spectrum = fft.rfftn(values, lengths, axes, workers=pool.threads)
    spectrum *= fft.rfftn(np.flip(weights), lengths, axes, workers=pool.threads)
    sums = fft.irfftn(spectrum, lengths, axes, overwrite_x=True, workers=pool.threads)
    shape = list(values.shape)
    taken, placed = [slice(None)] * values.ndim, [slice(None)] * values.ndim
    for axis, low, count, length in zip(axes, lows, counts, whole, strict=True):
        shift = low + weights.shape[axis] - 1
        first = max(0, shift)
        last = max(first, min(length, shift + count))
        shape[axis] = count
        taken[axis], placed[axis] = slice(first, last), slice(first - shift, last - shift)
    result = np.zeros(shape)
    np.clip(sums[tuple(taken)], least, 1.0, out=result[tuple(placed)])
    return result
