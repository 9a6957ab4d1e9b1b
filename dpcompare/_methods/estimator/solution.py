"""The set that a filter and a law achieve, from simulated runs of the true loop."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Floats, as_points
from ..._geometry.polytope import Polytope
from ..._model.augmented import augmented
from ..._model.controller import FromStart, GivenPolicy, Policy
from ..._model.noise import Gaussian
from ..._model.problem import Problem
from ..._model.sets.state_set import Piece, StateSet, as_set
from ..dp.solution import DPSolution
from ..lifted import LiftedSolution
from ..monte_carlo.solution import MonteCarloSolution
from ..notes import Note
from ..plans.solution import PlansSolution
from . import ESTIMATOR_SET
from .controller import Estimating
from .kalman import KalmanFilter
from .observability import unrevealed

# The methods that can give the law. In a saved run, the name of one goes before its arrays'.
LAWS: dict[str, Any] = {"dp_": DPSolution, "plans_": PlansSolution}
# The law keeps this many of the filter's errors from a face, or this share of a set's width.
BACK_OFF, MOST_BACK_OFF = 1.5, 0.2


@dataclass(frozen=True, eq=False, repr=False)
class EstimatorSolution(MonteCarloSolution):
    """The starts from which a Kalman filter, with `law` on its estimate, reaches β."""

    law: Any
    doubts: Floats

    kind, queries_work = ESTIMATOR_SET, 2e9

    @classmethod
    def of(
        cls, problem: Problem, judged: MonteCarloSolution, law: Any, doubts: Floats
    ) -> EstimatorSolution:
        """Internal. From the simulated set of `closed(problem, law)`."""
        costs = judged.beta, judged.scale, judged.effort, judged.work
        return cls(problem, *costs, judged.rounds, judged.is_slow, law, doubts)

    def controller(self, start: ArrayLike) -> Policy:
        """The `policy(outputs, step)` for runs from `start`. Call it at every step from 0."""
        return self.policy_from(as_points(start, self.problem.dimension, "start")[0][0])

    def policy_from(self, start: Floats) -> Policy:
        """Internal. `controller`, for a checked start."""
        return GivenPolicy(FromStart(self.steering(), start), self.problem.seen)

    def steering(self) -> Estimating:
        """Internal. What steers runs from any starts."""
        assert isinstance(self.rounds.problem.given, Estimating)
        return self.rounds.problem.given

    def _own_notes(self) -> list[Note]:
        names = unrevealed(self.steering().kalman)
        wording = (
            "The sensors cannot reveal {states}, so only the model and the start tell of {it}."
        )
        them = "it" if len(names) == 1 else "them"
        return [Note("unrevealed", wording, states=", ".join(names), it=them)] * bool(names)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. What repeats its answers, for a saved run."""
        whole = getattr(self.law, "whole", self.law)
        name = next(name for name, kind in LAWS.items() if isinstance(whole, kind))
        law = {name + key: each for key, each in whole.to_arrays().items()}
        return super().to_arrays() | law | {"doubts": self.doubts}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Any]) -> EstimatorSolution:
        """Internal. Undo `to_arrays`."""
        design = design_problem(problem, arrays["doubts"])
        name = next(name for name in LAWS if any(key.startswith(name) for key in arrays))
        own = {key.removeprefix(name): arrays[key] for key in arrays if key.startswith(name)}
        if rewrite := augmented(design):
            law = LiftedSolution(rewrite, LAWS[name].from_arrays(rewrite.problem, own))
        else:
            law = LAWS[name].from_arrays(design, own)
        judged = MonteCarloSolution.from_arrays(closed(KalmanFilter(problem), law), arrays)
        return cls.of(problem, judged, law, arrays["doubts"])


def design_problem(problem: Problem, doubts: Floats) -> Problem:
    """The problem of the law, from its noise's deviations and the filter's errors."""
    noise = Gaussian(problem.noise.centre, np.diag(doubts[0] ** 2))
    errors = np.where(list(map(bool, problem.periods)), 0.0, BACK_OFF * doubts[1])

    @cache
    def drawn_in(given: Any) -> Any:
        if given is None or isinstance(given, tuple):
            return given and tuple(map(drawn_in, given))
        (piece,), A = as_set(given).pieces, as_set(given).pieces[0].polytope.A
        moves = np.minimum(errors, MOST_BACK_OFF * np.ptp(piece.bounds, axis=0))
        faces = Polytope(A, piece.polytope.b - np.linalg.norm(A * moves, axis=1))
        return StateSet(problem.dimension, [Piece(faces, piece.curves)])

    safe, target = drawn_in(problem.safe), drawn_in(problem.target)
    return replace(problem, noise=noise, safe=safe, target=target, sensors=None)


def closed(kalman: KalmanFilter, law: Any) -> Problem:
    """The true loop: the filter's problem, with the filter and a law as its controller."""
    return replace(kalman.problem, controller=Estimating(kalman, law.steering()))
