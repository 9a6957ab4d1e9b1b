"""The controllers that a run hands over: a calm one for its task, and a law for running for ever.

The calm one has no proof of its own. So from each start it is simulated beside the safest one, and
is handed over only if it moves the inputs less, and gives up no "yes".
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._checks.handling import FAULTS, handling, holding, margins
from .._errors import NotApplicableError
from .._grid.counts import SMALLEST_RISK
from .._methods.dp.calm import CalmPolicy
from .._methods.dp.solution import DPSolution
from .._methods.estimator.controller import Estimating
from .._methods.regulator import LinearLaw, regulator
from .._model.augmented import AugmentedController
from .._model.controller import Controller, FromStart, GivenPolicy, Policy
from .._model.features import FEATURES
from .._simulation.counting import step_work
from .._simulation.plain import controller_of
from .._simulation.trials import Tally
from .cheapest import Cheapest, Chosen
from .combined_set import CombinedSet
from .result import Entry
from .survey import Sample

# The calm controller shows β at this level of significance, in runs within this range, or else in
# this many times as many.
SHOWN, RUNS, LONGER = 0.05, (100, 1000), 8
# If they cannot, it must fail hardly more than the safest one, by this many standard errors. A
# "yes" also needs an estimated risk under this share of 1 − β.
ALIKE, SPARE = 1.0, 0.8
# Rough nanoseconds for the margins, and as many for the law that holds.
BENCH_WORK = 2e8
# The fewest and the most runs for each fault, and for holding; and the steps of a run that holds.
BENCH_RUNS, HELD_RUNS, HELD_STEPS = (40, 200), (20, 500), 100
# The states among which a start in the middle of the set is sought.
SOUGHT = 64
NO_HOLD = ("time_varying", "timed_obstacles", "task", "delay", "rate", "sensors", "no_input")


@dataclass(frozen=True, eq=False)
class Handover:
    """A run that was saved before there were calm controllers is not `is_calm`."""

    combined: CombinedSet
    seed: int
    is_calm: bool = True
    cheapest: Cheapest | None = None

    @classmethod
    def of(cls, combined: CombinedSet, report: Entry, chosen: Chosen | None = None) -> Handover:
        """What the run with this report hands over."""
        usual = cls(combined, report["settings"]["seed"], "handover" in report)
        if combined.problem.cost is None:
            return usual
        chosen = {} if chosen is None else chosen
        cheapest = Cheapest(combined, usual.controller, report["settings"], chosen)
        return replace(usual, cheapest=cheapest)

    @cached_property
    def _dp(self) -> DPSolution | None:
        """The value iteration whose filter can be trusted. It may be of a rewritten problem."""
        combined = self.combined
        own = getattr(combined.solutions.get("estimator"), "law", combined.dp)
        if own is combined.dp and not (
            combined.has_every_step and (combined.has_fine_grid or not combined.plans)
        ):
            return None
        whole = getattr(own, "whole", own)
        return whole if isinstance(whole, DPSolution) and not combined.problem.is_closed else None

    @cached_property
    def _regulator(self) -> LinearLaw | None:
        return regulator(self._dp.problem if self._dp else self.combined.problem)

    @cached_property
    def calm(self) -> CalmPolicy | None:
        """The gentle law behind the grid's filter, if the run has one."""
        problem, dp = self.combined.problem, self._dp
        if not (
            self.is_calm and dp and problem.goal.deadline and 1 - problem.beta >= SMALLEST_RISK
        ):
            return None
        return CalmPolicy(dp, self._regulator or LinearLaw.steady(dp.problem))

    def calm_from(self, start: Floats | None = None) -> Policy:
        """`calm` as a policy of the plant. With sensors it takes the start that it is given."""
        assert self.calm is not None
        problem, estimator = self.combined.problem, self.combined.solutions.get("estimator")
        if not (estimator or problem.actuator):
            return self.calm
        own: Controller = controller_of(self.calm.dp.problem, self.calm)
        if rewrite := getattr(getattr(estimator, "law", self.combined.dp), "rewrite", None):
            own = AugmentedController(rewrite, own)
        if estimator:
            own = Estimating(estimator.steering().kalman, own)  # type: ignore[attr-defined]
        return GivenPolicy(own if start is None else FromStart(own, start), problem.seen)

    def controller(self, start: Floats) -> Policy:
        """The cheapest controller for runs from `start`, or the calm one, or else the safest."""
        if self.cheapest and (cheapest := self.cheapest.controller(start)):
            return cheapest
        safest = self.combined.controller(start)
        if self.calm is None:
            return safest
        calm = self.calm_from(start)
        return calm if self._serves(calm, safest, start) else safest

    def _serves(self, calm: Policy, safest: Policy, start: Floats) -> bool:
        problem, ranges = (
            self.combined.problem,
            np.ptp(self.combined.problem.input_set.bounds, axis=0),
        )

        def tried(policy: Policy, runs: int) -> tuple[Tally, float]:
            """Under the worst of the held uncertain values."""
            own, starts = controller_of(problem, policy), np.tile(start, (runs, 1))
            found = [
                handling(problem.holding(case), own, starts, [self.seed, 5, runs])
                for case in problem.hidden.held_cases
            ]
            failures = np.array([max(runs - each.won.sum() for each in found)])
            moved = np.mean([each.changes / (ranges + 1e-300) for each in found])
            return Tally(problem.beta, np.array([runs]), failures), float(moved)

        runs = int(np.clip(math.ceil(math.log(SHOWN) / math.log(problem.beta)), *RUNS))
        (ours, moved), (_, before) = tried(calm, runs), tried(safest, RUNS[0])
        if moved >= before:
            return False
        combined, states = self.combined, start[None]
        is_yes = combined.proved(states)[0] or combined.known.get(tuple(start.tolist()))
        if is_yes and combined.dp and combined.dp.risk(states)[0] > SPARE * (1 - problem.beta):
            return False
        if ours.exceeds(SHOWN)[0] or not ours.failures[0]:
            return True
        ours = tried(calm, LONGER * runs)[0]
        if ours.exceeds(SHOWN / LONGER)[0]:
            return True
        lost, theirs = ours.failures[0], tried(safest, LONGER * runs)[0].failures[0]
        is_claimed = combined.contains(states)[0]
        return bool(lost - theirs <= (0 if is_claimed else ALIKE * math.sqrt(lost + theirs)))

    @cached_property
    def hold(self) -> CalmPolicy | LinearLaw:
        """The law that holds: behind the filter of step 0 if there is one, and else clipped."""
        problem = self.combined.problem
        if lacking := [FEATURES[key] for key in NO_HOLD if key in problem.features]:
            raise NotApplicableError(
                f"a law that holds depends on the state alone, so there is none for a problem with "
                f"{', or with '.join(lacking)}"
            )
        if problem.given is not None:
            raise NotApplicableError("the controller is given, so no law that holds is sought")
        if self._dp and (self._regulator or problem.target is None):
            return CalmPolicy(self._dp, self._regulator or LinearLaw.steady(problem))
        if self._regulator is None:
            place = "safe set" if problem.target is None else "target"
            raise NotApplicableError(
                f"no state was found in the {place} at which a linear law can keep the system"
            )
        return self._regulator

    def held(self, states: Floats) -> Floats:
        """The inputs of `hold`."""
        if isinstance(self.hold, CalmPolicy):
            return np.asarray(self.hold(states, 0))
        return self.combined.problem.input_set.clipped(self.hold(states))

    def entry(self, asked: list[Entry]) -> Entry:
        """The report's `handover`: how the controller does from one start, and how `hold` does."""
        problem, found = self.combined.problem, dict[str, object]()
        if not problem.input_set.dimension or (start := self._start(asked)) is None:
            return found
        work = step_work(problem, 3 * self._dp.query_work if self._dp else 0.0)
        if problem.goal.deadline and self.combined.whole_controllers(start):
            found |= self._on_bench(start, work * problem.horizon)
        with suppress(NotApplicableError):
            rest = self._regulator.state if self.hold and self._regulator else start
            runs = int(np.clip(BENCH_WORK / work / HELD_STEPS, *HELD_RUNS))
            held = holding(problem, self.held, rest, runs, HELD_STEPS, self.seed)
            found["hold"] = held._asdict() | {"most_risk": held.most_risk}
        return found

    def _on_bench(self, start: Floats, run_work: float) -> Entry:
        problem, policy = self.combined.problem, self.controller(start)
        own, runs = (
            controller_of(problem, policy),
            int(np.clip(BENCH_WORK / FAULTS / run_work, *BENCH_RUNS)),
        )
        if problem.actuator:
            idle = problem.actuator.initial
        else:
            idle = (self._regulator or LinearLaw.steady(problem)).input
        delay, gain = margins(problem, own, start, idle, runs, self.seed)
        changes = handling(problem, own, np.tile(start, (runs, 1)), [self.seed, 8]).changes
        return {
            "start": start,
            "runs": runs,
            "changes": changes,
            "delay": delay,
            "gain_error": gain,
        }

    def _start(self, asked: list[Entry]) -> Floats | None:
        """The first state of `at` that is in the set, or else one in the middle of the set."""
        problem, n = self.combined.problem, self.combined.problem.dimension
        states = np.reshape([row["state"] for row in asked[:SOUGHT]], (-1, n))
        found, sample = self._going(states), Sample.of(problem, problem.safe_set(0).bounds, SOUGHT)
        if not len(found) and sample and len(found := self._going(sample.points)):
            offsets = (found - found.mean(axis=0)) / (np.ptp(sample.box, axis=0) + 1e-300)
            nearest = found[np.linalg.norm(offsets, axis=1).argmin()]
            found = self._going(np.array([found.mean(axis=0), nearest]))
        return found[0] if len(found) else None

    def _going(self, states: Floats) -> Floats:
        states = states[self.combined.problem.status(states, 0)[1]]
        return np.asarray(states[self.combined.contains(states)])
