"""Where a problem uses its dynamics, and so where an approximation of them must be right."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats
from ..._geometry.intervals import Sides, is_finite, nonempty, sides_of
from ..inputs import InputSet, spread_pairs
from ..noise import Noise
from ..sets.periodic import Periods
from ..sets.state_set import StateSet

# The states at which a noise that varies is sized up, and how many of its widths it may span.
_NOISE_PROBES, _NOISE_REACH = 256, 8
# The states that are tried in the safe set's box, and in the goals together.
_TRIED = 4096
# Along an axis with no limit, they run from 10^-3 to 10^3.
_DECADES = 3


@dataclass(frozen=True, eq=False)
class Domain:
    """`safe` holds the safe sets of all steps, and `goals` the target and a task's regions."""

    safe: StateSet
    goals: StateSet
    inputs: InputSet
    noise: Noise
    periods: Periods

    @property
    def box(self) -> Sides | None:
        """The box around the safe sets, unless it is empty or unbounded."""
        box = sides_of(self.safe.bounds)
        return box if nonempty(box) and is_finite(box) else None

    @cached_property
    def widest_noise(self) -> Noise:
        """A noise that does not vary, and is as wide as the problem's anywhere in `box`."""
        assert self.box is not None
        return self.noise.widest(*spread_pairs(self.box, self.inputs, _NOISE_PROBES))

    def pairs(self) -> tuple[Floats, Floats]:
        """States over the safe set and over each piece of a goal in it, with allowed inputs."""
        rng, size = np.random.default_rng(0), self.safe.dimension
        if not len(boxes := self._boxes):
            return np.empty((0, size)), self.inputs.spread(np.empty(0))
        boxes = np.clip(boxes, *boxes[0])
        chosen = np.append(np.zeros(_TRIED, np.int64), np.arange(_TRIED) % len(boxes))
        lower, upper = boxes[chosen, 0], boxes[chosen, 1]
        reach = 10 ** rng.uniform(-_DECADES, _DECADES, (len(chosen), 1))
        lower = np.where(np.isinf(lower), np.where(np.isinf(upper), 0, upper) - reach, lower)
        upper = np.where(np.isinf(upper), lower + 2 * reach, upper)
        shares = rng.random((len(chosen), size + 1))
        return lower + shares[:, 1:] * (upper - lower), self.inputs.spread(shares[:, 0])

    def is_far(self, ends: Floats) -> Bools:
        """Which entries of these noise-free successors are too far out for their size to matter.

        An entry is far if it lies well past every finite side of the sets. So is its whole row, if
        no set goes on for ever in that direction. A periodic state is never far.
        """
        assert self.box is not None
        boxes, noise, is_periodic = self._boxes, self.widest_noise, list(map(bool, self.periods))
        margin = np.maximum(ranges_of(self.box), abs(noise.centre) + _NOISE_REACH * noise.widths)
        margin[is_periodic] = np.inf

        def outside(lower: Floats, upper: Floats) -> Bools:
            return np.asarray((ends < lower - margin) | (ends > upper + margin))

        sides = np.where(np.isfinite(boxes), boxes, boxes[0]).reshape(-1, len(margin))
        is_lost = outside(boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)) | np.isinf(ends)
        return outside(sides.min(axis=0), sides.max(axis=0)) | is_lost.any(axis=1, keepdims=True)

    @cached_property
    def _boxes(self) -> Floats:
        """The corners of the safe sets' box, and of each piece of a goal, unless it is empty."""
        boxes = np.array([self.safe.bounds, *(piece.bounds for piece in self.goals.pieces)])
        return np.asarray(boxes[(boxes[:, 0] <= boxes[:, 1]).all(axis=1)])


def ranges_of(box: Sides) -> Floats:
    """The length of each side of a finite box. One of no length counts as its size, or as 1."""
    lower, upper = np.transpose(box)
    return np.asarray(np.where(upper > lower, upper - lower, np.abs(upper) + (upper == 0)))
