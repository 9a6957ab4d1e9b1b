"""The simulated set. It holds no values: each state is simulated when it is asked about."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Floats, as_points, spread_points, unbatch
from ..._errors import LimitError
from ..._model.problem import Problem
from ..claim import Claim, SampledClaim
from ..notes import Note
from ..solution import Solution
from . import SIMULATED_SET
from .rounds import Rounds
from .widening import LEAST_RISK, extrapolated, level_of, widened

# Rough nanoseconds for one question about many states at an effort of 1, and the fewest states.
QUERIES_WORK, FEWEST_STATES = 4e9, 100
# The standard error at which a value's runs stop.
VALUE_ERROR = 0.0015
# The volume comes from this many states. Past this many axes, a box's states say little.
VOLUME_STATES, MOST_AXES = 4096, 10
# Sizes and pictures ask about the same states again, so this many results are remembered.
REMEMBERED = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloSolution(Solution):
    """The probability that the problem's own controller succeeds, from simulated runs.

    The `rounds` are run under `scale` times the noise. They take about `work` nanoseconds a state.
    """

    problem: Problem
    rounds: Rounds
    scale: float
    effort: float
    work: float
    is_slow: bool
    _known: dict[bytes, float] = field(default_factory=dict, init=False)

    def value(self, points: ArrayLike) -> Any:
        """The estimated probability of success from each state."""
        states, single = as_points(points, self.problem.dimension)
        values, going = self._ended(states)
        tally = replace(self.rounds, bars=()).settle(states[going], VALUE_ERROR).tally
        values[going] = self._probabilities(1 - tally.failures / tally.runs)
        return unbatch(values, single)

    def rough_value(self, states: Floats) -> Floats:
        """Internal. `value` from just the runs that settle a state. Only the set reaches β."""
        values, going = self._ended(states)
        keys = [state.tobytes() for state in states[going]]
        found = np.array([self._known.get(key, np.nan) for key in keys])
        new, level = np.isnan(found), level_of(self.problem)
        tally, inside, _ = self.rounds.settle(states[going][new])
        rough = self._probabilities(1 - tally.failures / tally.runs)
        found[new] = np.where(inside, rough.clip(level), rough.clip(0, np.nextafter(level, 0)))
        if len(self._known) + new.sum() <= REMEMBERED:
            self._known.update(zip(keys, found.tolist(), strict=True))
        values[going] = found
        return values

    def affordable(self, count: int) -> int:
        """Internal. `count`, or fewer if settling so many states would take many seconds."""
        return min(count, int(max(self.effort * QUERIES_WORK / self.work, self._fewest)))

    @cached_property
    def volume(self) -> float:
        """The set's volume, from evenly spread states."""
        lower, upper = self.problem.safe_set(0).bounds
        if (lower > upper).any():
            return 0.0
        if len(lower) > MOST_AXES or not np.isfinite([lower, upper]).all():
            raise LimitError(
                f"a simulated set has a volume only in a bounded safe set of up to {MOST_AXES} "
                "states"
            )
        points = lower + spread_points(self.affordable(VOLUME_STATES), len(lower)) * (upper - lower)
        inside = self.rough_value(points) >= level_of(self.problem)
        return float(inside.mean() * np.prod(upper - lower))

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Internal. What `note` says, as codes."""
        notes, beta = [], self.rounds.problem.beta
        if self.problem.beta > level_of(self.problem):
            wording = "No simulation can show that nothing fails, so a risk of {risk:g} is allowed."
            notes.append(Note("certainty", wording, risk=LEAST_RISK))
        if beta != self.problem.beta:
            wording = (
                "So small a risk takes too many runs to count, so this set is extrapolated: it is "
                "where the risk is at most {risk:.2g} under {scale:.3g} times the noise. That is "
                "usually cautious, but misses a way to fail that wider noise makes no likelier. "
                "Check single states with estimate_risk."
            )
            notes.append(Note("extrapolated", wording, risk=1 - beta, scale=self.scale))
        if self.is_slow:
            wording = (
                "The controller works through its states one by one, and is taken to be slow. "
                "Sizes and pictures rest on about {states} states; raise the effort for more."
            )
            notes.append(Note("slow_controller", wording, states=self.affordable(VOLUME_STATES)))
        return tuple(notes)

    @property
    def entry(self) -> dict[str, Any]:
        """Internal. The most runs that a state gets, and the factor on their noise."""
        return {"most_runs": self.rounds.most_runs, "noise_scale": self.scale}

    @property
    def claims(self) -> list[Claim]:
        """Internal. The set that it gives."""
        level, box = level_of(self.problem), self.problem.safe_set(0).bounds
        as_field = self.rough_value, level, box, lambda: self.volume
        return [SampledClaim("monte_carlo", SIMULATED_SET, *as_field, self.value, self.affordable)]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. What repeats its answers, for a saved run."""
        rounds = self.rounds
        return {
            "seed": np.frombuffer(str(rounds.seed).encode(), np.uint8),  # It may be of any size.
            "limits": np.array([rounds.most_runs, rounds.max_steps]),
            "bars": np.array(rounds.bars),
            "widening": np.array([rounds.problem.beta, self.scale]),
            "costs": np.array([self.effort, self.work, self.is_slow]),
        }

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Any]) -> MonteCarloSolution:
        """Internal. Undo `to_arrays`."""
        (beta, scale), (runs, steps) = arrays["widening"].tolist(), arrays["limits"].tolist()
        seed, bars = int(arrays["seed"].tobytes()), tuple(arrays["bars"].tolist())
        rounds = Rounds(widened(problem, beta, scale), seed, runs, steps, bars)
        effort, work, is_slow = arrays["costs"].tolist()
        return cls(problem, rounds, scale, effort, work, bool(is_slow))

    @property
    def _fewest(self) -> float:
        return FEWEST_STATES * max(self.effort, 0.25)

    def _ended(self, states: Floats) -> tuple[Floats, Any]:
        """The values of the states that the problem's own sets settle, and which others go on."""
        won, going = self.problem.status(states, 0)
        return won.astype(np.float64), going

    def _probabilities(self, shares: Floats) -> Floats:
        return extrapolated(self.problem, self.rounds.problem.beta, shares)
