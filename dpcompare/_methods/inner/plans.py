"""The linear program whose solutions are plans that succeed with probability at least β.

A plan is a noise-free trajectory. It must leave each constraint a clearance, and the clearances
must be a blend of lists that are each known to keep the risk within `1 − β`: one list that Boole's
inequality admits, chosen by the program, and the fixed `patterns`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Floats, as_floats
from ..._errors import NumericalError, ProblemError
from ..._geometry.linear_program import DUAL, PRIMAL, LinearProgram, Optimum
from ..convex.margins import ARITHMETIC_ERROR, MARGIN, NEGLIGIBLE, SOLVER_ERROR, STEP_ERROR, STRAY
from ..convex.trajectory import Trajectory
from .feedback import Feedback
from .risk import Tail, boole

# How far, in scaled units, a ray is followed through a set that may be unbounded.
RANGE = 1e3


@dataclass(frozen=True, eq=False)
class Certificate:
    """All that defines an inner set: one feedback, and the clearances that are enough under it.

    `patterns` has a row for each list, and a column for each noisy constraint.
    """

    feedback: Feedback
    tail: Tail
    patterns: Floats

    @classmethod
    def by_boole(cls, feedback: Feedback) -> "Certificate":
        """The certificate with no patterns."""
        count = len(feedback.noisy)
        return cls(feedback, Tail.of(feedback.trajectory.problem.beta, count), np.zeros((0, count)))

    @property
    def trajectory(self) -> Trajectory:
        """The scaled problem."""
        return self.feedback.trajectory

    def to_arrays(self) -> dict[str, Any]:
        """The certificate, for a saved run."""
        tail = {f"tail_{key}": np.asarray(value) for key, value in vars(self.tail).items()}
        return {"gains": self.feedback.gains, "patterns": self.patterns, **tail}

    @classmethod
    def from_arrays(cls, trajectory: Trajectory, arrays: Mapping[str, Any]) -> "Certificate":
        """Undo `to_arrays`."""
        keys = "gains", "patterns", "tail_risk", "tail_far", "tail_deficits", "tail_costs"
        gains, patterns, risk, far, deficits, costs = (as_floats(arrays[key], key) for key in keys)
        feedback = Feedback.of(trajectory, gains)
        if feedback is None or patterns.shape[1] != len(feedback.noisy):
            raise ProblemError("the saved inner set does not fit its problem")
        return cls(feedback, Tail(float(risk), float(far), deficits, costs), patterns)


class Planner:
    """The program of one certificate. One thread may use it at a time.

    Its variables, in order, are:
    - the plan;
    - `depth`, the room left in every constraint;
    - `soft`, the same but for the state constraints with no noise, which may be equations;
    - `start_slack`, which lifts the constraints on the start;
    - `extra`, risk beyond the budget;
    - `along`, the start's distance along a ray;
    - the weights of the blend, with Boole's list first;
    - for each group of noisy constraints, a weight for each corner of the tail's bound.
    """

    def __init__(self, certificate: Certificate) -> None:
        self.certificate = certificate
        self.feedback, self.tail = feedback, tail = certificate.feedback, certificate.tail
        self.trajectory = trajectory = feedback.trajectory
        self.start = np.arange(trajectory.states)
        self._size = size = (trajectory.horizon + 1) * trajectory.width
        self._depth, self._soft, self._start_slack, self._extra, self._along = range(size, size + 5)
        self._blend = slice(size + 5, size + 6 + len(certificate.patterns))
        lists, noisy = 1 + len(certificate.patterns), feedback.noisy
        self._deficits = np.vstack([np.zeros(len(noisy)), tail.far - certificate.patterns])
        _, self._groups, self._sizes = np.unique(
            trajectory.groups[noisy], return_inverse=True, return_counts=True
        )
        count = len(self._sizes)

        exact = trajectory.on_state & (feedback.deviations == 0)
        on_start = trajectory.on_state & (trajectory.steps == 0)
        rooms = np.column_stack([np.ones(len(exact)), ~exact, -1.0 * on_start])
        spread = sparse.diags_array(feedback.deviations, format="csc")[:, noisy]
        members = sparse.eye_array(count, format="csr")[self._groups]
        boole = np.eye(1, lists)
        blocks: list[list[Any]] = [
            [trajectory.dynamics, None, None, None, None],
            [
                trajectory.constraints,
                rooms,
                None,
                -spread @ self._deficits.T,
                -sparse.kron(spread @ members, tail.deficits[None]),
            ],
            # Boole's list has its weight to give to each group, and as much of the budget.
            [
                None,
                None,
                None,
                -np.tile(boole, (count, 1)),
                sparse.kron(sparse.eye(count), np.ones((1, len(tail.costs)))),
            ],
            [None, None, -np.eye(1, 2), -boole, np.kron(self._sizes, tail.costs)[None]],
            [None, None, None, np.ones((1, lists)), None],
            [sparse.eye(trajectory.states, size), None, None, None, None],
        ]
        matrix = sparse.block_array(
            [[None if each is None else sparse.coo_array(each) for each in row] for row in blocks]
        )
        drifts = trajectory.drifts.ravel()
        limits = np.concatenate(
            [trajectory.limit - tail.far * feedback.deviations, [0] * count, [0]]
        )
        self._rows = slice(len(drifts), len(drifts) + len(exact))
        self._line = np.arange(matrix.shape[0] - trajectory.states, matrix.shape[0])
        self._free = np.full(trajectory.states, np.inf)
        self.program = LinearProgram(
            matrix,
            np.concatenate([drifts, np.full(len(limits), -np.inf), [1], -self._free]),
            np.concatenate([drifts, limits, [1], self._free]),
            SOLVER_ERROR,
        )
        self.program.bound(np.arange(self._depth, matrix.shape[1]), 0, np.inf)
        self.overspend(1.0)

    def overspend(self, ratio: float) -> None:
        """Let Boole's sum reach `ratio` times the budget. Such plans prove nothing themselves."""
        self.program.bound(self._extra, ratio - 1, ratio - 1)

    def deepest(
        self,
        bounds: Floats | None = None,
        *,
        enough: float = 1.0,
        flat: bool = False,
        any_start: bool = False,
    ) -> Optimum:
        """The plan with the most room in every constraint, from a start between two corners.

        The search stops at `enough` room, and is far quicker if that is easy to find.
        """
        room, other = (self._soft, self._depth) if flat else (self._depth, self._soft)
        self._confine(bounds)
        self.program.bound(
            [room, other, self._start_slack],
            [-np.inf, 0, 0],
            [enough, 0, np.inf if any_start else 0],
        )
        return self.program.maximize(1.0, room, DUAL if any_start else PRIMAL, bounded=True)

    def farthest(
        self, direction: Floats, bounds: Floats | None = None, margin: float = 0, flat: bool = False
    ) -> Optimum:
        """The plan with `margin` to spare whose start lies farthest along `direction`."""
        rooms = [0, margin, 0] if flat else [margin, 0, 0]
        self._confine(bounds)
        self.program.bound([self._depth, self._soft, self._start_slack], rooms, rooms)
        return self.program.maximize(direction, self.start, PRIMAL)

    def shoot(self, center: Floats, direction: Floats) -> Optimum:
        """The plan from `center + along * direction` with the largest `along`, up to `RANGE`."""
        self.program.rewrite(self._line, self._along, -direction)
        self.program.limit(self._line, center, center)
        self.program.bound([*self.start, self._along], -np.inf, [*self._free, RANGE])
        self.program.bound([self._depth, self._soft, self._start_slack], 0, 0)
        optimum = self.program.maximize(1.0, self._along, PRIMAL)
        self.program.limit(self._line, -self._free, self._free)
        return optimum

    def _confine(self, bounds: Floats | None) -> None:
        self.program.bound(self.start, *((-np.inf, np.inf) if bounds is None else bounds))

    def duals(self, optimum: Optimum) -> Floats:
        """What one more unit of room in each constraint would gain."""
        return np.maximum(optimum.duals[self._rows], 0)

    def slope(self, optimum: Optimum) -> Floats:
        """How the optimum changes with the start, where that is fixed."""
        slope: Floats = -(optimum.duals[: self._rows.stop] @ self._on_start)
        return slope

    @cached_property
    def _on_start(self) -> Floats:
        both = sparse.vstack([self.trajectory.dynamics, self.trajectory.constraints], format="csr")
        return np.asarray(both[:, self.start].toarray())

    def clearances(self, optimum: Optimum) -> Floats:
        """The clearance that the plan leaves each noisy constraint, beyond its depth."""
        point, noisy = optimum.point, self.feedback.noisy
        room = self.trajectory.limit - self.trajectory.constraints @ point[: self._size]
        room -= point[self._depth] + point[self._soft]
        clearances: Floats = room[noisy] / self.feedback.deviations[noisy]
        return clearances

    def spent(self, clearances: Floats) -> float:
        """Boole's sum as this program counts it, with each group at its worst, over the risk."""
        worst = np.full(len(self._sizes), np.inf)
        np.minimum.at(worst, self._groups, clearances)
        return boole(worst[self._groups]) / self.tail.risk

    def checked(self, optimum: Optimum, start: Floats) -> Floats | None:
        """The plan, a row for each step, if it holds up without any trust in HiGHS.

        The plan is flown again from its start with no noise, and the weights are made into a
        true blend within the budget. The constraints on the start are left to the caller.
        """
        trajectory, feedback, tail = self.trajectory, self.feedback, self.tail
        point, n = optimum.point, trajectory.states
        plan = point[: self._size].reshape(-1, trajectory.width)
        # Where an input has almost no effect, HiGHS can leave it a hair outside its set.
        excess = (plan[:, n:] @ trajectory.inputs.A.T / trajectory.inputs.b).max(axis=1, initial=0)
        astray = (excess > 1) & (excess < 1 + STRAY)
        plan[astray, n:] /= excess[astray, None] * (1 + SOLVER_ERROR)
        state = start
        with np.errstate(over="ignore", invalid="ignore"):
            for step, row in enumerate(plan):
                row[n:] += feedback.gains[step] @ (state - row[:n])
                row[:n] = state
                if step < trajectory.horizon:
                    state = trajectory.maps[step] @ row + trajectory.drifts[step]
        if not np.isfinite(plan).all():
            return None

        blend = np.maximum(point[self._blend], 0)
        blend /= blend.sum()
        corners = np.maximum(point[self._blend.stop :], 0)
        corners = corners.reshape(len(self._sizes), len(tail.costs))
        corners *= _shrinkage(corners.sum(axis=1), blend[0])[:, None]
        corners *= _shrinkage(self._sizes @ corners @ tail.costs, blend[0])
        needed = np.zeros(len(trajectory.limit))
        deficits = blend @ self._deficits + (corners @ tail.deficits)[self._groups]
        needed[feedback.noisy] = tail.far - deficits

        room = trajectory.limit - trajectory.constraints @ plan.ravel() - self._blur(plan)
        exact = trajectory.on_state & (feedback.deviations == 0)
        room += exact * ARITHMETIC_ERROR * (1 + np.abs(trajectory.limit))
        holds = (room >= needed * feedback.deviations) | (exact & (trajectory.steps == 0))
        return plan if holds.all() else None

    def _blur(self, plan: Floats) -> Floats:
        """The room that rounding may take from each constraint, where huge terms cancel in it."""
        trajectory, blurs = self.trajectory, np.zeros_like(plan)
        with np.errstate(over="ignore", invalid="ignore"):
            terms = trajectory.terms(np.abs(plan) + self.tail.far * self.feedback.spreads)
            blurs[:, : trajectory.states] = STEP_ERROR * terms.cumsum(axis=0)
        return np.asarray(np.maximum(self._magnitudes @ blurs.ravel() - NEGLIGIBLE, 0))

    @cached_property
    def _magnitudes(self) -> Any:
        return abs(self.trajectory.constraints)

    def plan_from(self, start: Floats) -> tuple[Floats | None, Optimum]:
        """A checked plan from `start`, if there is one, and the optimum of `deepest` there."""
        optimum = self.deepest(np.array([start, start]), any_start=True)
        if optimum.solution is None:
            raise NumericalError("a linear program that has a solution ended with none")
        if optimum.value < -SOLVER_ERROR:
            return None, optimum
        plan = self.checked(optimum, start)
        for flat in (False, True):
            if plan is None:
                self.program.forget()
                again = self.deepest(np.array([start, start]), flat=flat, any_start=True)
                plan = None if again.solution is None else self.checked(again, start)
        if plan is None and optimum.value > 1e3 * MARGIN:
            raise NumericalError("a plan did not hold up when it was checked")
        return plan, optimum


def _shrinkage(amounts: Floats, most: float) -> Floats:
    """The factors, at most 1, that bring `amounts` within `most`."""
    return np.divide(most, amounts, out=np.ones_like(amounts), where=amounts > most)
