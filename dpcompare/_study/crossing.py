"""Where, in a range of values, some states begin to reach β. Each look at a value is costly."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

# The values that are tried all over the range, and the further rounds beside the most promising
# one if they all fall on the same side.
SCANNED, CLOSER_LOOKS = 7, 2
# A bracket ends as this share of its values. Near 0, a value counts as this share of the range.
TOLERANCE, NEAR_ZERO = 0.0025, 0.01
# A positive range whose ends are this many times apart is divided by ratios.
WIDE = 20.0


@dataclass(frozen=True)
class Look:
    """Whether all the states reach β at a `value`, and the `basis` for saying so.

    `margin` is the worst state's z-score less that of β, or NaN. It only guides the search.
    """

    value: float
    reaches: bool
    basis: str
    margin: float = math.nan


class Crossing:
    """The search between `low` and `high`. If `is_whole`, it tries whole numbers only."""

    def __init__(
        self, look: Callable[[float], Look], low: float, high: float, is_whole: bool
    ) -> None:
        self._look, self._low, self._high, self._is_whole = look, low, high, is_whole
        self._by_ratio = low > 0 and high >= WIDE * low
        self.looks: dict[float, Look] = {}

    @property
    def in_order(self) -> list[Look]:
        """The looks so far, by value."""
        return [self.looks[value] for value in sorted(self.looks)]

    def tolerance(self, value: float) -> float:
        """The width at which a bracket round `value` is narrow enough."""
        least = self._low if self._low > 0 else NEAR_ZERO * (self._high - self._low)
        width = TOLERANCE * max(abs(value), least)
        return 1.0 if self._is_whole else min(width, 4 * TOLERANCE * (self._high - self._low))

    def rounded(self, value: float) -> float:
        """A value of the range with few digits, so that the report can give it exactly."""
        digits = 0 if self._is_whole else 1 - math.floor(math.log10(self.tolerance(value)))
        return min(max(round(float(value), digits) + 0.0, self._low), self._high)

    def scan(self) -> list[tuple[Look, Look]]:
        """Look all over the range, and return the neighbours that lie on different sides."""
        spread = np.geomspace if self._by_ratio else np.linspace
        inner = spread(self._low, self._high, SCANNED)[1:-1]
        for value in (self._low, self._high, *map(self.rounded, inner)):
            self._at(value)
        for _ in range(CLOSER_LOOKS):
            known = [each for each in self.in_order if math.isfinite(each.margin)]
            if self._changes() or not known:
                break
            nearest = min(known, key=lambda each: abs(each.margin))
            for one, other in pairwise(self.in_order):
                if nearest in (one, other):
                    self._at(self.rounded((one.value + other.value) / 2))
        return self._changes()

    def narrow(self, below: Look, above: Look) -> tuple[Look, Look]:
        """Close a bracket. The z-score is nearly linear; where that gains little, it is halved."""
        widths = [math.inf, math.inf]
        while (width := above.value - below.value) > (
            enough := min(map(self.tolerance, (below.value, above.value)))
        ):
            share = below.margin / ((below.margin - above.margin) or math.nan)
            if not 0 < share < 1 or width > widths[-2] / 2:
                share = 0.5
            # Aim a little past the crossing, so that the far end moves in too.
            past = math.copysign(min(0.4 * enough, abs(0.5 - share) * width), 0.5 - share)
            value = self.rounded(below.value + share * width + past)
            if self._is_whole:
                value = min(max(value, below.value + 1), above.value - 1)
            if not below.value < value < above.value:
                break  # Floating point has no number between them.
            new = self._at(value)
            below, above = (new, above) if new.reaches == below.reaches else (below, new)
            widths.append(width)
        return below, above

    def _at(self, value: float) -> Look:
        if value not in self.looks:
            self.looks[value] = self._look(value)
        return self.looks[value]

    def _changes(self) -> list[tuple[Look, Look]]:
        return [pair for pair in pairwise(self.in_order) if pair[0].reaches != pair[1].reaches]
