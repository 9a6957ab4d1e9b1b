"""The set that all the methods of a run give together, and its best controller for a start."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from .._arrays import Bools, Floats
from .._checks.audit import WITHDRAWN
from .._errors import ProblemError
from .._methods.claim import Claim, FieldClaim, SampledClaim
from .._methods.description import Side
from .._methods.solution import Solution
from .._methods.table import METHODS
from .._model.controller import GivenPolicy, Policy
from .._model.problem import Problem
from .._simulation.simulate import simulate
from .result import GIVEN, Entry, Result

if TYPE_CHECKING:
    from .._methods.dp.solution import DPSolution
    from .._methods.estimator.solution import EstimatorSolution
    from .._methods.plans.solution import PlansSolution

# Runs in which a proof's controller and an estimate's are compared, and the lead in standard
# errors that the second needs.
CONTEST_RUNS = 2000
CLEAR_LEAD = 3.0
# A grid with this many points per axis has a better controller than a plan, and useful values.
FINE_POINTS = 24


@dataclass(frozen=True, eq=False)
class CombinedSet:
    """The set is what the proofs put inside, with what the estimate does where no proof objects.

    Where a grid and plans both ran, the estimate is the union of their sets.
    With a `level`, the grid's set is where its score reaches that, and not where it reaches β.
    If it `is_rehearsed`, the score must keep to that level all along the state's run without noise.
    `known` holds single states that simulation has put in or out, whatever the estimate says.
    """

    problem: Problem
    solutions: Mapping[str, Solution]
    level: float | None = None
    known: Mapping[tuple[float, ...], bool] = field(default_factory=dict)
    has_every_step: bool = True
    is_rehearsed: bool = False

    @classmethod
    def of(cls, result: Result) -> CombinedSet:
        """The set that a finished run's report describes."""
        report, answer = result.report, result.report.get("answer", {})
        kept, is_rehearsed = report["settings"]["keep"], answer.get("rehearsed", False)
        own = cls(result.problem, result.solutions, answer.get("level"), {}, kept, is_rehearsed)
        return own.knowing(report["at"])

    def knowing(self, rows: list[Entry]) -> CombinedSet:
        """The same set, with what simulation has shown of the rows of `at`."""
        verdicts = {tuple(row["state"]): _simulated(row, self.problem) for row in rows}
        return replace(self, known={k: each for k, each in verdicts.items() if each is not None})

    @cached_property
    def claims(self) -> list[Claim]:
        """Every method's sets. Those with no grid come first, as their proofs are the plainest."""
        claims = [claim for solution in self.solutions.values() for claim in solution.claims]
        return sorted(claims, key=lambda claim: isinstance(claim, FieldClaim))

    @property
    def dp(self) -> DPSolution | None:
        """The solution of value iteration, if it ran."""
        return cast("DPSolution | None", self.solutions.get("dp"))

    @property
    def has_fine_grid(self) -> bool:
        """Whether value iteration ran on a grid that is to be trusted over plans."""
        if self.dp is None or self.level == WITHDRAWN:
            return False
        return math.prod(self.dp.grid) >= math.prod([FINE_POINTS] * self.problem.dimension)

    def on_side(self, side: Side) -> list[Claim]:
        """The sets that lie on one side of the true one."""
        return [claim for claim in self.claims if claim.kind.side == side]

    @property
    def plans(self) -> PlansSolution | None:
        """The planned set, if that method ran."""
        return cast("PlansSolution | None", self.solutions.get("plans"))

    @cached_property
    def estimates(self) -> list[Claim]:
        """The sets that stand in where no proof speaks: one from a grid, and one from runs."""
        found = self.on_side("estimate") + self.on_side("cautious estimate")
        sampled: list[Claim] = [claim for claim in found if isinstance(claim, SampledClaim)]
        if self.level == WITHDRAWN or "monte_carlo" in self.solutions:
            return sampled
        return [claim for claim in found if claim not in sampled][:1] + sampled

    @cached_property
    def estimate(self) -> Claim | None:
        """The union of the `estimates`."""
        if len(self.estimates) < 2:
            return next(iter(self.estimates), None)
        gridded, sampled = self.estimates
        assert isinstance(sampled, SampledClaim)

        def field(points: Floats) -> Floats:
            values, rest = np.ones(len(points)), ~self._holds(gridded, points)
            values[rest] = sampled.field(points[rest])
            return values

        return replace(sampled, field=field)

    @property
    def on_trial(self) -> tuple[Policy | None, float]:
        """The estimate's policy, and its work for a state. None is the problem's own.

        It meets the worst uncertain values that the grid knows.
        """
        if estimator := cast("EstimatorSolution | None", self.solutions.get("estimator")):
            return GivenPolicy(own := estimator.steering(), self.problem.seen), own.work
        if self.dp and self.problem.hidden.uncertain:
            attacked = self.dp.under_attack(self.problem.given)
            return GivenPolicy(attacked, self.problem.seen), 2 * self.dp.query_work
        if self.problem.is_closed or self.dp is None:
            return None, 0.0
        return self.dp.policy, self.dp.query_work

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

    def open_among(self, points: Floats) -> tuple[Floats, int]:
        """The states that no proof decides, and the number of the others that are in the set."""
        points = points[self.possible(points)]
        proved = self.proved(points)
        return points[~proved], int(proved.sum())

    def estimated(self, points: Floats) -> Bools:
        """Which states the estimate puts in the set."""
        if self.estimate is None:
            return np.zeros(len(points), np.bool_)
        return self._holds(self.estimate, points)

    def _holds(self, estimate: Claim, points: Floats) -> Bools:
        if self.level is None or isinstance(estimate, SampledClaim):
            return estimate.contains(points)
        return self.margins(points) >= 0

    def is_planned(self, points: Floats) -> Bools:
        """Where a plan is the best controller: it reaches β, or no grid has an estimate."""
        if self.plans is None:
            return np.zeros(len(points), np.bool_)
        return np.asarray(self.plans.contains(points) | (len(self.estimates) == 1))

    def margins(self, points: Floats) -> Floats:
        """How far the estimate's score at each state lies above `level`."""
        assert self.dp is not None
        assert self.level is not None
        scores: Floats = self.dp.score(points)
        if self.is_rehearsed:
            from .._methods.dp.nominal_rollout import least_scores

            held = scores >= self.level
            scores[held] = least_scores(self.dp, points[held], scores[held])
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
        if self.problem.given is not None:
            return {GIVEN: GivenPolicy(self.problem.given, self.problem.seen)}
        ranks = {name: METHODS[name].controller_rank for name in self.solutions}
        if not self.has_fine_grid and self.is_planned(start[None])[0]:
            ranks["plans"] = -1
        names = sorted((rank, name) for name, rank in ranks.items() if rank is not None)
        found = {name: self.solutions[name].policy_from(start) for _, name in names}
        return {name: policy for name, policy in found.items() if policy is not None}

    def whole_controllers(self, start: Floats) -> dict[str, Policy]:
        """Those of `controllers` that have an input for every step, which `keep=False` can drop."""
        return {
            name: policy
            for name, policy in self.controllers(start).items()
            if self.has_every_step or name == GIVEN or "keep" not in METHODS[name].options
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


def _simulated(row: Entry, problem: Problem) -> bool | None:
    """Whether the simulations of a row of `at` put its state in the set, if they tell."""
    if "trial" in row and (row["answer"] == "yes" or row["trial"]["short"]):
        return bool(row["answer"] == "yes")
    low, high = row["risk_interval"] if row.get("risk_trusted") else (0.0, 1.0)
    return None if low <= 1 - problem.beta <= high else bool(high < 1 - problem.beta)
