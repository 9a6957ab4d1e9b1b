"""Solving a problem with a delay or a rate as its rewrite, with answers in the plant's states."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, wraps
from inspect import signature
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Floats, as_points, unbatch
from .._geometry.region import Region
from .._grid.level_volume import sampled_volume
from .._model.augmented import Augmented, AugmentedController, augmented
from .._model.controller import Controller, FromStart, GivenPolicy, Policy
from .._model.problem import Problem
from .._simulation.plain import controller_of
from .claim import Claim, ConvexClaim, FieldClaim, SampledClaim
from .notes import Note
from .solution import Solution

Solver = TypeVar("Solver", bound=Callable[..., Solution])

# What a solution says of states, and what it has that does not depend on them.
_OF_STATES = {"value", "contains", "lower", "upper", "risk", "score", "rough_value"}
_AS_THEY_ARE = {"scheme", "gap", "affordable", "query_work", "coarseness", "finer_inputs", "work"}


def lifting(
    convex: bool, require: Callable[[Problem], None] = lambda problem: None
) -> Callable[[Solver], Solver]:
    """Let a solver take a delay and a rate. Its `at` and its `grid` are for the plant's states.

    `require` may refuse the plant's own problem. The convex rewrite of a rate no longer shows that
    the inputs were finite or curved, and allows those between them.
    """

    def decorate(solve: Solver) -> Solver:
        @wraps(solve)
        def solve_any(problem: Problem, *given: Any, **options: Any) -> Solution:
            require(problem)
            rewrite = augmented(problem, convex) if isinstance(problem, Problem) else None
            if rewrite is None:
                return solve(problem, *given, **options)
            asked = signature(solve).bind(rewrite.problem, *given, **options).arguments
            if asked.get("at") is not None:
                asked["at"] = rewrite.lift(as_points(asked["at"], problem.dimension, "at")[0])
            if (
                isinstance(grid := asked.get("grid"), list | tuple)
                and len(grid) == problem.dimension
            ):
                asked["grid"] = [*grid, *[min(grid)] * len(rewrite.held)]
            return LiftedSolution(rewrite, solve(**asked))

        return cast("Solver", solve_any)

    return decorate


class LiftedSolution(Solution):
    """A method's solution for a plant with a delay or a rate.

    It answers for starts at which the actuator holds its initial input. Its policies remember the
    inputs that they have chosen, so call them at every step from 0, with the same runs.
    """

    def __init__(self, rewrite: Augmented, whole: Solution) -> None:
        self.problem, self.rewrite = rewrite.plant, rewrite
        self.whole: Any = whole
        """Internal. The solution of the rewritten problem."""

    def __getattr__(self, name: str) -> Any:
        if name in _OF_STATES:
            return self._of_starts(getattr(self.whole, name))
        if name in _AS_THEY_ARE:
            return getattr(self.whole, name)
        raise AttributeError(f"a solution for a problem with a delay or a rate has no {name}")

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Internal. What `note` says, as codes."""
        notes = tuple(self.whole.notes)
        is_convex = isinstance(self.whole.claims[0], ConvexClaim)
        if is_convex and self.region.is_empty and not self.whole.region.is_empty:
            wording = (
                "The set is empty, but would not be if the actuator held other inputs at first."
            )
            return Note("empty", wording), *notes
        return notes

    @property
    def grid(self) -> tuple[int, ...]:
        """The points along each of the plant's states."""
        return tuple(self.whole.grid[: self.problem.dimension])

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The corners of the first step's grid."""
        return self._cut(self.whole.box)

    @cached_property
    def region(self) -> Region:
        """The set of a method that has no grid."""
        return cast("Region", self.whole.region.section(self.rewrite.fixed))

    @property
    def volume(self) -> float | None:
        """The length, area or volume of the set."""
        return self.claims[0].volume()

    @cached_property
    def policy(self) -> Policy:
        """The `policy(points, step)` of a method that has one for all starts."""
        return self._for_plant(self.whole.policy)

    def controller(self, start: ArrayLike) -> Policy:
        """The `policy(points, step)` for runs from `start`."""
        starts = as_points(start, self.problem.dimension, "start")[0]
        return self._for_plant(self.whole.controller(self.rewrite.lift(starts)), starts[0])

    def policy_from(self, start: Floats) -> Policy | None:
        """Internal. The policy for runs from `start`, if it has one."""
        own = self.whole.policy_from(self.rewrite.lift(start))
        return own and self._for_plant(own, start)

    def policies_from(self, starts: Floats) -> Iterator[Policy]:
        """Internal. The same for each of many starts, from plans."""
        return map(self._for_plant, self.whole.policies_from(self.rewrite.lift(starts)), starts)

    def steering(self) -> Controller:
        """Internal. What steers runs from any starts."""
        return AugmentedController(self.rewrite, self.whole.steering())

    def under_attack(self, controller: None = None) -> Controller:
        """Internal. As the DP's."""
        return AugmentedController(self.rewrite, self.whole.under_attack())

    def outlook(self, step: int, mode: int) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Internal. As the DP's, for runs whose actuator holds its initial input."""
        box, scores = self.whole.outlook(step, mode)
        return box[:, : self.problem.dimension], self._of_starts(scores)

    @cached_property
    def claims(self) -> list[Claim]:
        """Internal. The sets that it gives."""
        return list(map(self._claim, self.whole.claims))

    @property
    def entry(self) -> dict[str, Any]:
        """Internal. That of the rewritten problem's solution."""
        return dict(self.whole.entry)

    def to_arrays(self) -> Mapping[str, NDArray[Any]]:
        """Internal. Those of the rewritten problem's solution."""
        return dict(self.whole.to_arrays())

    def _claim(self, claim: Claim) -> Claim:
        if isinstance(claim, ConvexClaim):
            return replace(claim, region=self.region)
        assert isinstance(claim, FieldClaim), claim
        if isinstance(claim, SampledClaim):
            claim = replace(claim, value=self._of_starts(claim.value))
        own = replace(claim, field=self._of_starts(claim.field), box=self._cut(claim.box))
        affordable = getattr(self.whole, "affordable", int)
        return replace(own, measure=lambda: sampled_volume(own.contains, own.box, affordable))

    def _cut(self, box: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        return box[0][: self.problem.dimension], box[1][: self.problem.dimension]

    def _of_starts(self, function: Callable[[Floats], Any]) -> Callable[[ArrayLike], Any]:
        def of_starts(points: ArrayLike) -> Any:
            states, single = as_points(points, self.problem.dimension)
            return unbatch(np.asarray(function(self.rewrite.lift(states))), single)

        return of_starts

    def _for_plant(self, policy: Policy, start: Floats | None = None) -> Policy:
        own = AugmentedController(self.rewrite, controller_of(self.rewrite.problem, policy))
        return GivenPolicy(own if start is None else FromStart(own, start), self.problem.seen)
