"""The linear program whose solutions are plans that succeed with probability at least β.

A plan is a noise-free trajectory. It must stay inside each constraint by some backoff, and the list
of those backoffs must be one that the certificate allows.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._errors import NumericalError
from ..._geometry.linear_program import DUAL, PRIMAL, LinearProgram, Optimum
from ..convex.margins import ARITHMETIC_ERROR, NEGLIGIBLE, SOLVER_ERROR, STEP_ERROR, STRAY
from .certificate import Certificate, blocks

# How far, in scaled units, a ray is followed through a set that may be unbounded.
RANGE = 1e3
# A plan with this much room to spare must pass its check.
SURE_DEPTH = 1e-4


class Plan(NamedTuple):
    """A checked plan, with a row for each step, and its certificate's weights."""

    path: Floats
    weights: Floats


class Planner:
    """The program of one certificate. One thread may use it at a time.

    Its variables, in order, are:
    - the plan;
    - `depth`, the room left in every constraint;
    - `soft`, the same but for the state constraints with no noise, which may be equations;
    - `start_slack`, which lifts the constraints on the start;
    - `extra`, risk beyond the budget;
    - `along`, the start's distance along a ray;
    - the certificate's weights.
    """

    def __init__(self, certificate: Certificate) -> None:
        self.certificate, weights = certificate, certificate.weights
        self.trajectory = trajectory = certificate.trajectory
        self.start = np.arange(trajectory.states)
        self._size = size = (trajectory.horizon + 1) * trajectory.width
        self._depth, self._soft, self._start_slack, self._extra, self._along = range(size, size + 5)
        self._exact = exact = trajectory.on_state & certificate.noiseless
        spares = np.column_stack([np.ones(len(exact)), ~exact, -1.0 * trajectory.on_start])
        extra = np.zeros((len(weights.lower), 2))
        if weights.budget is not None:
            extra[weights.budget, 0] = -1
        matrix = blocks(
            [
                [trajectory.dynamics, None, None, None],
                [trajectory.constraints, spares, None, weights.backoffs],
                [None, None, extra, weights.rows],
                [sparse.eye(trajectory.states, size), None, None, None],
            ]
        )
        drifts, limits = trajectory.drifts.ravel(), trajectory.limit - weights.fixed
        self._rows = slice(len(drifts), len(drifts) + len(exact))
        self._line = np.arange(matrix.shape[0] - trajectory.states, matrix.shape[0])
        self._free = np.full(trajectory.states, np.inf)
        self.program = LinearProgram(
            matrix,
            np.concatenate([drifts, np.full(len(limits), -np.inf), weights.lower, -self._free]),
            np.concatenate([drifts, limits, weights.upper, self._free]),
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
        spares = [0, margin, 0] if flat else [margin, 0, 0]
        self._confine(bounds)
        self.program.bound([self._depth, self._soft, self._start_slack], spares, spares)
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

    def slacks(self, optimum: Optimum) -> Floats:
        """The room that the plan leaves each constraint, beyond its depth."""
        point = optimum.point
        room: Floats = self.trajectory.limit - self.trajectory.constraints @ point[: self._size]
        return np.asarray(room - (point[self._depth] + point[self._soft]))

    def checked(self, optimum: Optimum, start: Floats) -> Plan | None:
        """The plan, if it holds up without any trust in HiGHS.

        The plan is flown again from its start with no noise, and the weights are mended to be
        allowed. The constraints on the start are left to the caller.
        """
        trajectory, certificate = self.trajectory, self.certificate
        point, n = optimum.point, trajectory.states
        path, weights = point[: self._size].reshape(-1, trajectory.width), point[self._along + 1 :]
        # Where an input has almost no effect, HiGHS can leave it a hair outside its set.
        excess = (path[:, n:] @ trajectory.inputs.A.T / trajectory.inputs.b).max(axis=1, initial=0)
        astray = (excess > 1) & (excess < 1 + STRAY)
        path[astray, n:] /= excess[astray, None] * (1 + SOLVER_ERROR)
        state, gains = start, certificate.steadying_gains(weights)
        with np.errstate(over="ignore", invalid="ignore"):
            for step, row in enumerate(path):
                row[n:] += gains[step] @ (state - row[:n])
                row[:n] = state
                if step < trajectory.horizon:
                    state = trajectory.maps[step] @ row + trajectory.drifts[step]
        if not np.isfinite(path).all():
            return None
        room = trajectory.limit - trajectory.constraints @ path.ravel()
        room -= rounding_backoffs(certificate, path[None])[0]
        room += self._exact * ARITHMETIC_ERROR * (1 + np.abs(trajectory.limit))
        holds = (room >= certificate.backoffs(weights)) | trajectory.on_start
        return Plan(path, weights) if holds.all() else None

    def plan_from(self, start: Floats) -> tuple[Plan | None, Optimum]:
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
        if plan is None and optimum.value > SURE_DEPTH:
            raise NumericalError("a plan did not hold up when it was checked")
        return plan, optimum


def rounding_backoffs(certificate: Certificate, paths: Floats) -> Floats:
    """For each plan, the room that rounding may take from each constraint."""
    trajectory, errors = certificate.trajectory, np.zeros_like(paths)
    with np.errstate(over="ignore", invalid="ignore"):
        terms = trajectory.terms(np.abs(paths) + certificate.strays)
        errors[..., : trajectory.states] = STEP_ERROR * (terms.cumsum(axis=1) + certificate.growth)
    moves = trajectory.magnitudes @ errors.reshape(len(paths), trajectory.magnitudes.shape[1]).T
    return np.asarray(np.maximum(moves.T - NEGLIGIBLE, 0))
