"""The bounds on Q at the first step: a plane for each side, mode and cell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Choices, Floats, Ints
from .field import extreme
from .mesh import Mesh
from .scale import LOWER, UPPER
from .step import centres_of_parts

# The first step is searched again on at most this many parts of cells, or as many as it has cells.
LEAST_PARTS = 2_000
MOST_SPLITS = 16


@dataclass(frozen=True, eq=False)
class Planes:
    """`sides[side][:, entry]` has a level at a cell's centre, and its rise along each axis.

    The entries are the cells of each mode in turn. Those listed in `split` are each divided
    `parts` ways along every axis, and the entries of their parts come last. `choices` has the row
    of the input that achieves the lower bound.
    """

    mesh: Mesh
    sides: dict[int, Floats]
    choices: Choices
    split: Ints
    parts: int

    @classmethod
    def whole(cls, mesh: Mesh, sides: dict[int, Floats], choices: Choices) -> "Planes":
        """From arrays whose first axis is the mode. No cell is split."""
        joined = {side: np.hstack(list(planes)) for side, planes in sides.items()}
        return cls(mesh, joined, choices.ravel(), np.zeros(0, np.int64), 1)

    def locate(self, modes: Ints, points: Floats) -> tuple[Ints, Floats]:
        """The entry of each point, and its place there, from −½ to ½."""
        cells, within = self.mesh.locate(points)
        entries, axes = modes * self.mesh.grid.size + cells, points.shape[1]
        ranks = np.searchsorted(self.split, entries)
        inner = np.append(self.split, -1)[ranks] == entries
        places = (within[inner] + 0.5) * self.parts
        indices = np.minimum(places.astype(np.int64), self.parts - 1)
        part = np.ravel_multi_index(tuple(indices.T), (self.parts,) * axes)
        entries[inner] = self._first_part + ranks[inner] * self.parts**axes + part
        within[inner] = places - indices - 0.5
        return entries, within

    def at(self, side: int, modes: Ints, points: Floats) -> Floats:
        """The bound on the value at each point."""
        entries, within = self.locate(modes, points)
        planes = self.sides[side][:, entries]
        values = planes[0] + np.einsum("kp,pk->p", planes[1:], within)
        return self.mesh.scale.values(side, np.clip(values, 0.0, 1.0) * self.mesh.holds(points))

    def gap(self, wanted: Bools) -> float:
        """The most by which the sides differ, on the cells whose entries are `wanted`."""
        count = self.parts ** len(self.mesh.edges)
        entries = np.concatenate([wanted, wanted[self.split].repeat(count)])
        entries[self.split] = False
        gaps, scale = self._gaps()[1], self.mesh.scale
        if scale.floor:
            least = extreme(LOWER, self.sides[LOWER]).clip(0.0, 1.0)
            gaps = scale.values(UPPER, least + gaps.clip(0.0)) - scale.values(LOWER, least)
        return float(gaps.max(where=entries, initial=0.0))

    def refined(
        self,
        wanted: Bools,
        asked: Ints,
        search: Callable[[int, Ints, int], tuple[Floats, Choices]],
    ) -> "Planes":
        """With the entries `asked` split, and those of `wanted` where that can narrow the gap.

        Where the best input jumps within a cell, no one plane and input fit it well.
        `search(side, entries, parts)` gives the planes of their parts.
        """
        axes, most = len(self.mesh.edges), max(LEAST_PARTS, int(wanted.sum()))
        at_centre, widest = (gaps * wanted for gaps in self._gaps())
        widest[asked] = np.inf
        split = np.flatnonzero(widest > np.quantile(at_centre, 0.9))
        split = np.sort(split[np.argsort(-widest[split], kind="stable")[: most >> axes]])
        if not len(split):
            return self
        parts = min(int((most / len(split)) ** (1 / axes) + 1e-9), MOST_SPLITS)
        places, sides, choices = centres_of_parts(axes, parts), {}, self.choices
        for side, planes in self.sides.items():
            old = planes[:, split].repeat(len(places), axis=1)
            old[0] += np.einsum("kp,pk->p", old[1:], np.tile(places, (len(split), 1)))
            old[1:] /= parts
            new, rows = search(side, split, parts)
            if side == LOWER:
                better = improves(old, new)
                kept = self.choices[split].repeat(len(places))
                choices = np.concatenate([choices, np.where(better, rows, kept)])
            else:
                better = new[0] < old[0]
            sides[side] = np.hstack([planes, np.where(better, new, old)])
        return Planes(self.mesh, sides, choices, split, parts)

    @property
    def _first_part(self) -> int:
        return len(self.choices) - len(self.split) * int(self.parts ** len(self.mesh.edges))

    def _gaps(self) -> tuple[Floats, Floats]:
        """The gap at the centre of each entry, and the most that it is anywhere in it."""
        lower, upper = self.sides[LOWER], self.sides[UPPER]
        extremes = np.minimum(extreme(UPPER, upper), 1.0) - np.maximum(extreme(LOWER, lower), 0.0)
        widest = np.minimum(extreme(UPPER, upper - lower), extremes)
        return np.minimum(upper[0] - lower[0], widest), widest


def improves(old: Floats, new: Floats) -> Bools:
    """Whether a new plane's lower bound, which is never below 0, is nowhere below the old one's."""
    return (extreme(LOWER, new - old) > 0) | ((extreme(UPPER, old) <= 0) & (new[..., 0, :] > 0))
