"""Algorithm 1's sets, with their controller."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_floats, as_points
from ..._errors import NotApplicableError, ProblemError
from ..._geometry.polytope import Polytope
from ..._model.controller import Policy
from ..._model.noise import Disturbance, Gaussian
from ..._model.noise.tails import for_each_step
from ..._model.problem import Problem
from ..claim import Claim, ConvexClaim
from ..convex.linear_problem import affine_at, pushes_at
from ..notes import Note, notes_from_array, notes_to_array
from ..solution import Solution
from . import ROBUST_SET
from .steering import Steering


def share_per_step(problem: Problem) -> float:
    """The probability with which the disturbance set must hold one step's noise."""
    return for_each_step(problem.beta, int(problem.horizon))


@dataclass(frozen=True, eq=False)
class Pushes:
    """All that uncertain values can add to a step: from −1 to 1 times each of the `columns`."""

    columns: Floats

    def support(self, direction: ArrayLike) -> Floats:
        """How far they reach along each row, or against it."""
        return np.asarray(np.abs(np.asarray(direction) @ self.columns).sum(axis=-1))


@dataclass(frozen=True, eq=False, repr=False)
class LagrangianSolution(Solution):
    """An inner set, and the controller that succeeds from it with probability at least β.

    `sets[k]` holds the states that are good with `k` steps to go.
    """

    problem: Problem = field(repr=False)
    sets: Sequence[Polytope] = field(repr=False)
    notes: tuple[Note, ...] = ()
    # For the sets that have been aimed at: how far the noise reaches along and against each row.
    _reaches: dict[int, Floats] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sets", tuple(self.sets))
        if len(self.sets) != self.problem.horizon + 1:
            raise ProblemError(
                f"sets has {len(self.sets)} entries, but must have {self.problem.horizon + 1}: "
                "the target, and one for each step"
            )

    @property
    def region(self) -> Polytope:
        """The set at step 0. Every state in it is in the true set; many outside it may be too."""
        return self.sets[-1]

    def policy(self, points: ArrayLike, step: int) -> Floats:
        """An allowed input for one state `(n,)`, or for each of a batch `(m, n)`, at `step`.

        It steers as deep into the next eroded set as it can. From outside the sets, where there is
        no guarantee, it comes as close to that set as it can.
        """
        states, single = as_points(points, self.problem.dimension)
        step, allowed = self.problem.check_step(step), self.problem.input_set.polytope
        inputs = states[:, :0]
        if allowed is not None:
            goal = min(self.problem.horizon - step - 1, self._last_goal)
            system, pushes = affine_at(self.problem, step), Pushes(pushes_at(self.problem, step))
            reach = self._reach(goal) + pushes.support(self.sets[goal].A)
            inputs = Steering(system, allowed, self.sets[goal], reach).choose(states)
        return inputs[0] if single else inputs

    def policy_from(self, start: Floats) -> Policy:
        """Internal. One policy serves every start."""
        return self.policy

    @property
    def claims(self) -> list[Claim]:
        """Internal. The sets that it gives."""
        # Each further axis would make the volume about ten times as costly.
        return [ConvexClaim("lagrangian", ROBUST_SET, self.region, most_axes=7)]

    def to_arrays(self) -> dict[str, Any]:
        """Internal. The sets and all that their controller needs, for a saved run."""
        arrays: dict[str, Any] = {"notes": notes_to_array(self.notes)}
        for index, polytope in enumerate(self.sets):
            arrays |= {f"A_{index}": polytope.A, f"b_{index}": polytope.b}
        reaches = [self._reach(goal) for goal in range(self._last_goal + 1)]
        return arrays | {"reaches": np.hstack(reaches)}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Any]) -> LagrangianSolution:
        """Internal. Undo `to_arrays`. Format 1 has no `reaches`, which then come from the noise."""
        count = sum(key.startswith("A_") for key in arrays)
        sets = [Polytope(arrays[f"A_{index}"], arrays[f"b_{index}"]) for index in range(count)]
        if any(each.dimension != problem.dimension for each in sets):
            raise ProblemError("a saved set has another dimension than its problem")
        reaches = {}
        if "reaches" in arrays:
            ends = np.cumsum([len(each.b) for each in sets])
            parts = np.hsplit(as_floats(arrays["reaches"], "reaches"), ends[:-1])
            reaches = {goal: part for goal, part in enumerate(parts) if part.size}
        return cls(problem, sets, notes_from_array(arrays["notes"]), reaches)

    @cached_property
    def _last_goal(self) -> int:
        """The last set that is not empty, at which the controller aims in place of later ones."""
        return bisect_left(self.sets, True, lo=1, key=lambda each: each.is_empty) - 1

    def _reach(self, goal: int) -> Floats:
        if goal not in self._reaches:
            rows, noise = self.sets[goal].A, self._disturbance
            reach = [
                np.zeros(len(rows)) if noise is None else noise.support(s) for s in (rows, -rows)
            ]
            self._reaches[goal] = np.array(reach)
        return self._reaches[goal]

    @cached_property
    def _disturbance(self) -> Disturbance | None:
        """The set that was eroded by, or else any that gives the noise's centre and shape."""
        noise, share = self.problem.noise, share_per_step(self.problem)
        try:
            return noise.holding(share) or (noise.holding(0.5) if noise.confidence == 1 else None)
        except NotApplicableError:
            return Gaussian(noise.centre, noise.covariance_like).holding(share)
