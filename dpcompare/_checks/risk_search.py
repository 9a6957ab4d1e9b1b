"""The search for failing runs, one way of failing at a time, by the cross-entropy method.

Each round draws runs from a way's tilts, keeps those that come nearest to failing that way, and
fits the tilts to them. A way has its own runs, so a likelier one cannot crowd it out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .risk_runs import Runner, Runs
from .risk_tilts import Examples, Mixture, Tilt, fit_tilts, joined
from .risk_ways import Way

# A round has this many runs, and keeps this many effective ones. If that gains too little, later
# rounds are doubled, up to this many times.
ROUND, KEPT, DOUBLINGS = 1200, 60, 4
# A way is left after this many rounds that gain too little, and a hint after one. A way is far if
# the runs that are kept have mostly come less than this share of the rest of the distance.
STALLS, FAR_STALLS, IN_REACH = 7, 3, 0.01
# A round gains enough if it takes the probability down to this share.
GAIN = 0.4
# Ways are left once all together are this much less likely than the failures found, or than this.
NEGLIGIBLE, SMALLEST = 3e-3, 1e-20
# A step's spread is measured if this many runs have a margin there.
MEASURED = 50


class Leads(NamedTuple):
    """Tilts towards failure, and about the most risk that lies in the ways that were left."""

    tilts: list[Tilt]
    left: float
    ran_out: bool = False


def search(
    runner: Runner, ways: Sequence[Way], pilot: Runs, rng: np.random.Generator, most: float
) -> Leads:
    """Follow the likeliest way, until the rest do not matter or `runner` has made `most` runs."""
    going = [_Descent(runner, way, pilot) for way in ways]
    tilts: list[Tilt] = []
    found = left = 0.0
    while True:
        for each in [each for each in going if each.is_over]:
            going.remove(each)
            if each.failing:
                tilts, found = tilts + each.tilts, max(found, each.failing)
            left += each.left
        rest = sum(each.probability for each in going)
        if rest <= max(NEGLIGIBLE * found, SMALLEST):
            return Leads(tilts, left + rest)
        likeliest = max(going, key=lambda each: each.probability)
        if runner.runs + likeliest.size > most:
            return Leads(tilts + likeliest.tilts * (not tilts), left + rest, True)
        likeliest.advance(rng)


class _Descent:
    """One way's `tilts` towards margins of at most some level, and the `probability` of those.

    When it `is_over`, `failing` is the risk that it found, and `left` what it may have missed.
    """

    def __init__(self, runner: Runner, way: Way, pilot: Runs) -> None:
        self._runner, self._way, self._level, self._stalls = runner, way, np.inf, 0
        self.tilts: list[Tilt] = []
        self.size, self.probability, self.failing, self.left = ROUND, 1.0, 0.0, 0.0
        self.is_over, margins = False, way.margins(pilot)
        self._spreads = _spreads(margins) if way.is_stepwise else 1.0
        self._narrow([self._nearest(pilot, margins, None)], len(pilot.ends))

    def advance(self, rng: np.random.Generator) -> None:
        """One more round."""
        mixture, parts = Mixture(self._runner.layout, self.tilts), []
        for count in self._runner.batches(self.size):
            runs = self._runner(mixture.draw(rng, count))
            parts.append(self._nearest(runs, self._way.margins(runs), mixture))
        self._narrow(parts, self.size)

    def _nearest(
        self, runs: Runs, margins: Floats, mixture: Mixture | None
    ) -> tuple[Examples, Floats]:
        """The runs within the level, and for each its least margin and whether it failed."""
        margins = margins / self._spreads
        steps, least = margins.argmin(axis=0), np.maximum(margins.min(axis=0), 0)
        rows = np.flatnonzero((least <= self._level) & (least < np.inf))
        normals, steps = runs.normals[rows], steps[rows]
        weights = mixture.weights(normals) if mixture else np.ones(len(rows))
        examples = Examples(normals, weights, steps, runs.paths[steps, rows])
        return examples, np.array([least[rows], runs.failed[rows]])

    def _narrow(self, parts: Sequence[tuple[Examples, Floats]], count: int) -> None:
        """Lower the level as far as leaves enough effective runs, and fit the tilts to those."""
        examples = joined([part[0] for part in parts])
        margins, failed = np.hstack([part[1] for part in parts])
        order = np.argsort(margins)
        weights, levels = np.maximum(examples.weights[order] / count, 1e-150), margins[order]
        masses = np.cumsum(weights)
        counts = np.where(np.diff(levels, append=np.inf) > 0, masses**2 / np.cumsum(weights**2), 0)
        gains = (masses <= GAIN * self.probability) | (levels == 0)
        if not len(levels) or (self.tilts and levels[0] == self._level):
            self.is_over = True  # No draw, however large, brings a run any nearer.
            return
        if (enough := gains & (counts >= KEPT)).any():
            last = int(enough.argmax())
        else:
            last = int(np.argmax(counts >= min(KEPT / 3, counts.max())))
            self._stalls += 1
            self.size = ROUND << min(self._stalls, DOUBLINGS)
        nearer = levels[levels < levels[last]]
        is_near = not len(nearer) or np.median(nearer) < (1 - IN_REACH) * levels[last]
        matters = is_near or not self._way.is_stepwise  # One miss can use up any time to spare.
        self.is_over = self._stalls > (
            (STALLS if matters else FAR_STALLS) if self._way.words else 1
        )
        kept = examples.only(order[: last + 1])._replace(weights=weights[: last + 1])
        self._level, self.probability = levels[last], masses[last]
        failing = float(kept.weights @ failed[order[: last + 1]])
        if self._level == 0 or failing > self.probability / 2:
            self.is_over, self.failing = True, failing
            kept = kept.only(failed[order[: last + 1]] > 0)
        elif self.is_over and matters and self._way.words:
            self.left = self.probability
        self.tilts = fit_tilts(self._runner.layout, kept)


def _spreads(margins: Floats) -> Floats:
    """How much the margin varies at each step, so that steps compare by how likely they fail."""
    is_known = np.isfinite(margins)
    counts, values = is_known.sum(axis=1, keepdims=True), np.where(is_known, margins, 0.0)
    means = values.sum(axis=1, keepdims=True) / np.maximum(counts, 1)
    spreads = (np.abs(values - means) * is_known).sum(axis=1, keepdims=True) / np.maximum(counts, 1)
    widest = spreads[counts >= MEASURED].max(initial=0) or 1.0
    return np.asarray(np.where(counts >= MEASURED, np.maximum(spreads, 1e-6 * widest), widest))
