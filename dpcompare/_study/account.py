"""A run's best account of the set, from all its methods, and its best controller for a start."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._errors import ProblemError
from .._methods.description import Side
from .._methods.method import Claim, Estimator, FieldClaim, Policy
from .._methods.table import METHODS, claims_of
from .._model.problem import Problem
from .result import Result
from .simulation import simulate

# Runs in which a proof's controller and an estimate's are compared, and the lead in standard
# errors that the second needs.
CONTEST_RUNS = 2000
CLEAR_LEAD = 3.0


@dataclass(frozen=True, eq=False)
class Account:
    """The set is what the proofs put inside, with what the estimate does where no proof objects.

    With a `level`, the estimate's set is where its score reaches that, and not where it reaches β.
    If it `is_rehearsed`, the score must keep to that level all along the state's run without noise.
    `known` holds single states that simulation has put in or out, whatever the estimate says.
    """

    problem: Problem
    solutions: Mapping[str, Any]
    level: float | None = None
    known: Mapping[tuple[float, ...], bool] = field(default_factory=dict)
    has_every_step: bool = True
    is_rehearsed: bool = False

    @classmethod
    def of(cls, result: Result) -> "Account":
        """The account that a finished run's report describes."""
        report, answer = result.report, result.report.get("answer", {})
        known = {
            tuple(row["state"]): row["answer"] == "yes"
            for row in report["at"]
            if "trial" in row and (row["answer"] == "yes" or row["trial"]["short"])
        }
        kept, is_rehearsed = report["settings"]["keep"], answer.get("rehearsed", False)
        return cls(result.problem, result.solutions, answer.get("level"), known, kept, is_rehearsed)

    @cached_property
    def claims(self) -> list[Claim]:
        """Every method's sets. Those with no grid come first, as their proofs are the plainest."""
        return sorted(claims_of(self.solutions), key=lambda claim: isinstance(claim, FieldClaim))

    def on_side(self, side: Side) -> list[Claim]:
        """The sets that lie on one side of the true one."""
        return [claim for claim in self.claims if claim.kind.side == side]

    @property
    def estimate(self) -> Claim | None:
        """The set that stands in where no proof speaks."""
        return next(iter(self.on_side("estimate") + self.on_side("cautious estimate")), None)

    def possible(self, points: Floats) -> Bools:
        """Which states neither the problem's own sets nor a proof put outside."""
        won, going = self.problem.status(points, 0)
        for claim in self.on_side("around"):
            going[going] = claim.contains(points[going])
        return won | going

    def proved(self, points: Floats) -> Bools:
        """Which of some possible states are in the set for certain."""
        inside = self.problem.status(points, 0)[0].copy()
        for claim in self.on_side("inside"):
            inside[~inside] = claim.contains(points[~inside])
        return inside

    def estimated(self, points: Floats) -> Bools:
        """Which states the estimate puts in the set."""
        if self.estimate is None:
            return np.zeros(len(points), np.bool_)
        if self.level is None:
            return self.estimate.contains(points)
        return self.margins(points) >= 0

    def margins(self, points: Floats) -> Floats:
        """How far the estimate's score at each state lies above `level`."""
        assert self.estimate is not None
        assert self.level is not None
        method, solution = METHODS[self.estimate.method], self.solutions[self.estimate.method]
        assert isinstance(method, Estimator), method
        scores = method.score(solution, points)
        if self.is_rehearsed:
            held = scores >= self.level
            scores[held] = method.rehearsed(solution, points[held], scores[held])
        return scores - self.level

    def contains(self, points: Floats) -> Bools:
        """Which states are in the set."""
        possible = self.possible(points)
        inside = np.zeros_like(possible)
        inside[possible] = self.estimated(points[possible])
        if self.known:
            for index in np.flatnonzero(possible):
                inside[index] = self.known.get(tuple(points[index].tolist()), inside[index])
        rest = possible & ~inside
        inside[rest] = self.proved(points[rest])
        return inside

    def controllers(self, start: Floats) -> dict[str, Policy]:
        """Each method's controller for `start`, the likely best first."""
        ranks = {name: METHODS[name].controller_rank for name in self.solutions}
        names = sorted((rank, name) for name, rank in ranks.items() if rank is not None)
        found = {name: METHODS[name].controller(self.solutions[name], start) for _, name in names}
        return {name: policy for name, policy in found.items() if policy is not None}

    def whole_controllers(self, start: Floats) -> dict[str, Policy]:
        """Those of `controllers` that have an input for every step, which `keep=False` can drop."""
        return {
            name: policy
            for name, policy in self.controllers(start).items()
            if self.has_every_step or "keep" not in METHODS[name].options
        }

    def controller(self, start: Floats) -> Policy:
        """A proof's controller if one covers `start` and none is clearly better; else the best."""
        policies = self.whole_controllers(start)
        if not policies:
            lean = "" if self.has_every_step else ", and keep=False (--lean) dropped the DP's"
            raise ProblemError(
                f"no method that ran ({', '.join(self.solutions)}) has a controller for the start "
                f"{start.tolist()}{lean}"
            )
        covering = {c.method for c in self.on_side("inside") if c.contains(start[None])[0]}
        likely = next(iter(policies.values()))
        proved = next((policies[name] for name in policies if name in covering), likely)
        if proved is likely or self.problem.goal.for_ever:
            return proved
        return likely if self._beats(likely, proved, start) else proved

    def _beats(self, challenger: Policy, holder: Policy, start: Floats) -> bool:
        def failures(policy: Policy) -> int:
            return CONTEST_RUNS - simulate(self.problem, policy, start, CONTEST_RUNS).successes

        theirs = failures(holder)
        if theirs <= CLEAR_LEAD**2:
            return False
        ours = failures(challenger)
        return bool(theirs - ours > CLEAR_LEAD * (theirs + ours) ** 0.5)
