"""The simulated set, of a given controller or of a system with no input."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Bools, Floats
from ..._model.problem import Problem
from ..notes import Note
from ..sampled.solution import VALUE_ERROR, VOLUME_STATES, SampledSolution
from ..sampled.widening import widened
from . import SIMULATED_SET
from .rounds import Rounds


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloSolution(SampledSolution):
    """The probability that the problem's own controller succeeds, from simulated runs."""

    rounds: Rounds
    is_slow: bool

    kind, queries_work = SIMULATED_SET, 4e9

    def _settle(self, states: Floats) -> tuple[Floats, Bools]:
        tally, inside, _ = self.rounds.settle(states)
        return tally.shares, inside

    def _shares(self, states: Floats) -> Floats:
        return replace(self.rounds, bars=()).settle(states, VALUE_ERROR).tally.shares

    def _own_notes(self) -> list[Note]:
        wording = (
            "The controller works through its states one by one, and is taken to be slow. "
            "Sizes and pictures rest on about {states} states; raise the effort for more."
        )
        slow = Note("slow_controller", wording, states=self.affordable(VOLUME_STATES))
        return [slow] * self.is_slow

    @property
    def entry(self) -> dict[str, Any]:
        """Internal. The most runs that a state gets, and the factor on their noise."""
        return {"most_runs": self.rounds.most_runs, "noise_scale": self.scale}

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. What repeats its answers, for a saved run."""
        rounds = self.rounds
        return {
            "seed": np.frombuffer(str(rounds.seed).encode(), np.uint8),  # It may be of any size.
            "limits": np.array([rounds.most_runs, rounds.max_steps]),
            "bars": np.array(rounds.bars),
            "widening": np.array([self.beta, self.scale]),
            "costs": np.array([self.effort, self.work, self.is_slow]),
        }

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Any]) -> MonteCarloSolution:
        """Internal. Undo `to_arrays`."""
        (beta, scale), (runs, steps) = arrays["widening"].tolist(), arrays["limits"].tolist()
        seed, bars = int(arrays["seed"].tobytes()), tuple(arrays["bars"].tolist())
        rounds = Rounds(widened(problem, beta, scale), seed, runs, steps, bars)
        effort, work, is_slow = arrays["costs"].tolist()
        return cls(problem, beta, scale, effort, work, rounds, bool(is_slow))
