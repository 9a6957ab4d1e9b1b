"""Plans, and the controller that follows one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_points, unbatch
from ..._formula.graph import Formula, apply, clamped, evaluate, substitute, variables
from ..._model.controller import Controller, Steer
from ..._model.inputs import InputSet
from ..._model.problem import Problem
from ..._simulation.set_formulas import holds

# The halvings that draw an input in to the edge of a set that is no box.
HALVINGS = 12
# Rough nanoseconds for each gain in NumPy, and the most gains that are kept.
GAIN_WORK, KEPT = 3.0, 2**23


@dataclass(frozen=True, eq=False)
class Plans:
    """A plan on each row. At step k it wants `inputs[k] + gains[k] (x − states[k])`."""

    states: Floats
    inputs: Floats
    gains: Floats

    @classmethod
    def idle(cls, problem: Problem, starts: Floats) -> Plans:
        """Plans that hold the inputs in the middle of their box."""
        middle, shape = np.mean(problem.input_set.bounds, axis=0), (len(starts), problem.horizon)
        states = np.repeat(starts[:, None], problem.horizon + 1, axis=1)
        inputs = np.tile(middle, (*shape, 1))
        return cls(states, inputs, np.zeros((*inputs.shape, problem.dimension)))

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, rows: Any) -> Plans:
        return Plans(self.states[rows], self.inputs[rows], self.gains[rows])

    def __setitem__(self, rows: Any, new: Plans) -> None:
        self.states[rows], self.inputs[rows], self.gains[rows] = new.states, new.inputs, new.gains


@dataclass(frozen=True, eq=False)
class PlanPolicy:
    """`policy(points, step)` for one plan. Under a task too it needs no memory."""

    problem: Problem
    plan: Plans

    def __call__(self, points: ArrayLike, step: int, modes: Any = None) -> Any:
        states, single = as_points(points, self.problem.dimension)
        step, plan = self.problem.check_step(step), self.plan
        return unbatch(_inputs(self.problem, plan, 0, states, step), single)


class Following(Controller):
    """It gives each run the plan for its start. `plans_from` finds those that it has not met."""

    def __init__(self, problem: Problem, plans_from: Callable[[Floats], Plans]) -> None:
        self._problem, self._plans_from = problem, plans_from
        self._known: dict[bytes, Plans] = {}
        self.work = GAIN_WORK * problem.dimension * (1 + problem.input_set.dimension)

    def start(self, states: Floats) -> Steer:
        starts, rows = np.unique(states, axis=0, return_inverse=True)
        keys, plans = [each.tobytes() for each in starts], Plans.idle(self._problem, starts)
        new = np.array([key not in self._known for key in keys], np.bool_)
        plans[new] = self._plans_from(starts[new])
        for row in np.flatnonzero(~new):
            plans[[row]] = self._known[keys[row]]
        # The rounds of a simulation come back to the same starts.
        is_full = len(self._known) * plans.gains[:1].size > KEPT
        self._known = ({} if is_full else self._known) | {k: plans[[i]] for i, k in enumerate(keys)}
        return lambda now, step: _inputs(
            self._problem, plans, rows.ravel()[now.runs], now.states, step
        )


def _inputs(problem: Problem, plans: Plans, rows: Any, states: Floats, step: int) -> Floats:
    offsets = states - plans.states[rows, step]
    for axis, period in enumerate(problem.periods):
        if period:
            length = period[1] - period[0]
            offsets[:, axis] -= length * np.floor(offsets[:, axis] / length + 0.5)
    wanted = plans.inputs[rows, step] + np.einsum(
        "...ij,...j->...i", plans.gains[rows, step], offsets
    )
    return evaluate(allowed_inputs(problem.input_set), u=wanted)


@lru_cache(maxsize=16)
def allowed_inputs(inputs: InputSet) -> tuple[Formula, ...]:
    """The wanted inputs `u`, cut to the set's box and then drawn in until they are allowed."""
    u, (lower, upper) = variables("u", inputs.dimension), (each.tolist() for each in inputs.bounds)
    cut = [clamped(each, low, high) for each, low, high in zip(u, lower, upper, strict=True)]
    if inputs.polytope is not None and inputs.polytope.is_box:
        return tuple(cut)

    def choose(tried: list[Formula], then: list[Any], otherwise: list[Any]) -> list[Formula]:
        places = dict(zip(variables("x", len(u)), tried, strict=True))
        (is_in,) = substitute([holds(inputs)], places)
        return [apply("if_less", 0, is_in, *pair) for pair in zip(then, otherwise, strict=True)]

    inner, outer = inputs.middle.tolist(), cut
    for _ in range(HALVINGS):
        between = [(a + b) / 2 for a, b in zip(inner, outer, strict=True)]
        inner, outer = choose(between, between, inner), choose(between, outer, between)
    return tuple(choose(cut, cut, inner))
