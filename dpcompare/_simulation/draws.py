"""Noise that is settled by a seed, the number of a run and the step, and by nothing else.

So runs can be shared out in any way. Each run has a SplitMix64 generator, whose outputs can be had
in any order, and the Box-Muller transform makes normal draws of them. With 64 bits these reach 9.4
deviations. Any other noise comes from a NumPy generator for each block of runs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints
from .._model.noise import Noise

BLOCK = 4096
# In the place of a run's last mode, when it has yet to be simulated in NumPy.
UNSETTLED = -3

Bits = NDArray[np.uint64]
Endings = NDArray[np.int8]


class NumberedRuns(NamedTuple):
    """Runs from some starts, as one list of items. `ends` says where each start's stop."""

    starts: Floats
    ends: Ints
    lasts: Ints
    seed: int

    @classmethod
    def of(cls, starts: Floats, first: Ints | int, last: Ints | int, seed: int) -> "NumberedRuns":
        """The runs with the numbers `range(first, last)`, which may differ from start to start."""
        lasts = np.broadcast_to(last, len(starts))
        return cls(starts, np.cumsum(np.maximum(lasts - first, 0)), lasts, seed)

    @property
    def total(self) -> int:
        """The number of items."""
        return int(self.ends[-1]) if len(self.ends) else 0

    def at(self, items: Ints) -> tuple[Floats, Ints]:
        """The start and the number of each item."""
        origins = np.searchsorted(self.ends, items, side="right")
        return self.starts.take(origins, axis=0), items + self.lasts[origins] - self.ends[origins]


def normal_count(noise: Noise) -> int | None:
    """How many standard normal draws make the noise of a step, or None if it is of another kind."""
    if varying := noise.mixing.shape[1]:
        return int(varying)
    return noise.gaussian.factor.shape[1] if noise.gaussian else None


class Draws:
    """What `Transition.draws` is for the runs with these `numbers`. Ask for each step in turn."""

    def __init__(self, noise: Noise, seed: int, numbers: Ints) -> None:
        self._noise, self._seed, self._numbers = noise, seed, numbers
        self._generators: dict[int, np.random.Generator] = {}
        key = np.asarray(np.random.SeedSequence(seed).generate_state(1, np.uint64), np.uint64)
        self.streams = _split_mix(key, numbers)
        """The seed of each run's own generator."""

    def __call__(self, step: int, rows: Ints) -> Floats:
        """The draws of some of the runs. One that is left out cannot come back later."""
        if (count := normal_count(self._noise)) is None:
            return np.asarray(self.sampled(1, rows)[0])
        normals = standard_normals(self.streams[rows], step, count)
        if self._noise.mixing.shape[1] or (gaussian := self._noise.gaussian) is None:
            return normals
        return np.asarray(gaussian.mean + normals @ gaussian.factor.T)

    def sampled(self, steps: int, rows: Ints) -> Floats:
        """The next steps of a noise that is not normal, with shape `(steps, rows, states)`."""
        blocks, places = np.divmod(self._numbers[rows], BLOCK)
        present, which = np.unique(blocks, return_inverse=True)
        drawn = np.empty((steps, len(present) * BLOCK, self._noise.dimension))
        for at, block in enumerate(present.tolist()):
            if block not in self._generators:
                seed = np.random.SeedSequence(self._seed, spawn_key=[block])
                self._generators[block] = np.random.default_rng(seed)
            for each in drawn[:, at * BLOCK : (at + 1) * BLOCK]:
                each[:] = self._noise.sample(self._generators[block], BLOCK)
        return drawn.take(which * BLOCK + places, axis=1)


def standard_normals(streams: Bits, step: int, count: int) -> Floats:
    """A row of `count` draws for each stream."""
    pairs = (count + 1) // 2
    bits = _split_mix(streams[:, None], 2 * pairs * step + np.arange(2 * pairs))
    shares = (bits + 0.5) * 2.0**-64
    radii, angles = np.sqrt(-2 * np.log(shares[:, ::2])), 2 * np.pi * shares[:, 1::2]
    shares[:, ::2], shares[:, 1::2] = radii * np.sin(angles), radii * np.cos(angles)
    return np.asarray(shares[:, :count])


def _split_mix(seeds: Bits, places: Ints) -> Bits:
    """The outputs of SplitMix64 (Steele, Lea and Flood, 2014) at these places."""
    bits = seeds + places.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(bits ^ (bits >> np.uint64(31)))
