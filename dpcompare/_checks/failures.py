"""How a controller fails: which limit or obstacle takes the risk, when, and by what run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats, Ints, as_count
from .._model.controller import Policy
from .._model.noise import Samples
from .._model.problem import Problem
from .risk_runs import Runner, Runs
from .risk_tilts import Examples, Mixture, Tilt, fit_tilts, joined
from .risk_ways import Way, ways_of

# The runs of `failures_from`.
RUNS = 10_000
# A cause's range of steps leaves out this share of it on each side.
LEFT_OUT = 0.05
# A run that ends with no margin below this has left the numbers.
ROUNDING = 1e-9
OVERFLOW = "a state becomes infinite or NaN"
# The draws of failing runs are kept up to this many numbers.
KEPT_NUMBERS = 20_000_000
# The likeliest run is sought along the means of this many tilts, at these multiples of each.
DIRECTIONS, MULTIPLES = 6, np.linspace(0, 2, 101, dtype=np.float32)


@dataclass(frozen=True)
class Cause:
    """A way of failing, and its `share` of the risk.

    `steps` are the first, the likeliest and the last of the steps that hold 90% of it.
    """

    words: str
    share: float
    steps: tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Failures:
    """`causes`, largest first, and the `likeliest` failing run, or None if no run failed.

    That run has a row for each step from 0, and is NaN after its end.
    """

    causes: list[Cause]
    likeliest: Floats | None = field(repr=False)


def failures_from(
    problem: Problem, policy: Policy | None, starts: Floats, seed: int = 0, runs: int = RUNS
) -> Failures:
    """How runs fail whose starts are drawn from among `starts`, by plain simulation."""
    runner = Runner(problem, policy, Samples(np.atleast_2d(starts)))
    sample = FailingRuns(runner, ways_of(problem))
    sample.extend(np.random.default_rng(as_count(seed, "seed", least=0)), runs)
    return sample.failures()


class FailingRuns:
    """The failures among `count` runs, which are drawn from `mixture`, or else as they come."""

    def __init__(self, runner: Runner, ways: Sequence[Way], mixture: Mixture | None = None) -> None:
        self._runner, self._mixture = runner, mixture
        self._ways = [way for way in ways if way.words]
        self._kept: list[Examples] = []
        self.count, self.weights = 0, np.zeros(0)
        self._causes: Ints = np.zeros(0, np.int64)
        self._steps: Ints = np.zeros(0, np.int64)

    @property
    def estimate(self) -> float:
        """The probability of failure."""
        return min(float(self.weights.sum()) / self.count, 1.0)

    def extend(self, rng: np.random.Generator, count: int) -> None:
        """Simulate `count` more runs."""
        for size in self._runner.batches(count):
            if self._mixture:
                normals = self._mixture.draw(rng, size)
            else:
                normals = rng.standard_normal((size, self._runner.layout.size), np.float32)
            self.add(self._runner(normals))

    def add(self, runs: Runs) -> None:
        """Count these runs too."""
        self.count += len(runs.ends)
        if not runs.failed.any():
            return
        runs = runs.only(runs.failed)
        ends = runs.ends, np.arange(len(runs.ends))
        margins = [
            *(way.margins(runs)[ends] for way in self._ways),
            np.full(len(runs.ends), ROUNDING),
        ]
        weights = self._mixture.weights(runs.normals) if self._mixture else np.ones(len(runs.ends))
        if len(self.weights) * self._runner.layout.size <= KEPT_NUMBERS:
            self._kept.append(Examples(runs.normals, weights, runs.ends, runs.paths[ends]))
        self.weights = np.append(self.weights, weights)
        self._causes = np.append(self._causes, np.argmin(margins, axis=0))
        self._steps = np.append(self._steps, runs.ends)

    def tilts(self) -> list[Tilt]:
        """Tilts towards these failures."""
        if not self._kept:
            return []
        kept, layout = joined(self._kept), self._runner.layout
        causes = self._causes[: len(kept.weights)]
        kept = kept._replace(weights=kept.weights * len(self.weights) / len(causes) / self.count)
        return [t for way in np.unique(causes) for t in fit_tilts(layout, kept.only(causes == way))]

    def failures(self) -> Failures:
        """The causes of these failures, and the likeliest of them."""
        if not self.weights.any():
            return Failures([], None)
        return Failures(self.causes(), self._likeliest())

    def causes(self) -> list[Cause]:
        """The causes of these failures, largest first."""
        words = np.array([*(way.words for way in self._ways), OVERFLOW])[self._causes]
        causes = []
        for each in np.unique(words[self.weights > 0]):
            by_step = np.bincount(self._steps[words == each], self.weights[words == each])
            held = np.cumsum(by_step) / by_step.sum()
            first, last = np.searchsorted(held, [LEFT_OUT, 1 - LEFT_OUT]).tolist()
            steps = first, first + int(by_step[first : last + 1].argmax()), last
            causes.append(Cause(str(each), float(by_step.sum() / self.weights.sum()), steps))
        return sorted(causes, key=lambda cause: -cause.share)

    def _likeliest(self) -> Floats | None:
        """The failing run with the least draws, among multiples of the mean draws of failures."""
        seen = joined(self._kept).normals
        directions = [seen[[np.square(seen).sum(axis=1).argmin()]]]
        if self._runner.layout.size:
            for tilt in sorted(self.tilts(), key=lambda tilt: -tilt.mass)[:DIRECTIONS]:
                directions.append(tilt.at(tilt.step_shares.argmax(0, keepdims=True))[0])
        runs = self._runner(np.vstack([MULTIPLES[:, None] * each for each in directions]))
        sizes = np.where(runs.failed, np.square(runs.normals).sum(axis=1), np.inf)
        return runs.paths[:, sizes.argmin()].copy() if runs.failed.any() else None
