"""What the DP's C computes, worked out in Python from the same formulas and rounded tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from ..._arrays import Floats, Ints
from ..._c.twin import worked_out
from ..._formula.graph import Formula, apply, variables, weighted_sum
from ..._grid.successors import BATCH
from ..._model.controller import Controller, PolicyController
from ..regulator import LinearLaw
from .calm import CalmPolicy
from .filter import least_change
from .q_function import QFunction
from .stage import Stage

# A twin that leans tilts its ranks by this share for each row of the inputs, and moves the filter's
# slack by this many roundings. So two that lean apart agree only where nothing is nearly tied.
TILT, ROUNDINGS = 1e-5, 4


class FieldFormulas(NamedTuple):
    """A field's functions. The first two read a successor `y`, and the others a list `y`.

    Under draws, the weighted sums of the `parts` of a rank or a result give its `mean`. The `value`
    is the probability that a result stands for.
    """

    rank: Formula
    result: Formula
    value: Formula
    mean: Formula
    parts: tuple[Formula, ...]


Field = tuple[FieldFormulas, Mapping[tuple[str, int], Any]]


@dataclass(frozen=True)
class GridTwin:
    """It stands in for a `QFunction`. It has `fields` for each step and then each mode."""

    stages: Sequence[Stage]
    fields: Sequence[Field]
    real: Any

    def of(self, states: Floats, inputs: Floats, step: int, modes: Ints) -> Floats:
        """The probability of success for each row of the states and the inputs."""
        return self._worth("result", states, inputs, step, modes)

    def most(self, states: Floats, step: int, modes: Ints) -> Floats:
        """That of the best input in the table, for each state."""
        return np.asarray(self.of_table("result", states, step, modes).max(axis=1), self.real)

    def of_table(self, name: str, states: Floats, step: int, modes: Ints) -> Floats:
        """The rank or the probability of each input in the table, with a row for each state."""
        table = self.stages[step].discretisation.inputs
        pairs = states.repeat(len(table), 0), np.tile(table, (len(states), 1))
        return self._worth(name, *pairs, step, modes.repeat(len(table))).reshape(-1, len(table))

    def _worth(self, name: str, states: Floats, inputs: Floats, step: int, modes: Ints) -> Floats:
        stage, found = self.stages[step], np.empty(len(states))
        cases = stage.discretisation.cases
        for mode in np.unique(modes).tolist():
            own, bound = self.fields[step * stage.modes + mode]
            chunks = 1 + len(states) * len(cases.values) // BATCH
            for rows in np.array_split(np.flatnonzero(modes == mode), chunks):
                pairs = states[rows].repeat(len(cases.values), 0), cases.with_inputs(inputs[rows])
                y = worked_out([getattr(own, name)], self.real, bound, y=self._land(stage, *pairs))
                if len(cases.weights) > 1:
                    parts = worked_out(own.parts, self.real, bound, y=y)
                    parts = parts.reshape(-1, len(cases.weights), len(own.parts))
                    sums = (parts * cases.weights.astype(self.real)[:, None]).sum(axis=1)
                    y = worked_out([own.mean], self.real, bound, y=sums)
                y = y.reshape(-1, len(cases.values) // len(cases.weights)).min(1, keepdims=True)
                if name == "result":
                    y = worked_out([own.value], self.real, bound, y=y)
                found[rows] = y[:, 0]
        return found

    def _land(self, stage: Stage, states: Floats, inputs: Floats) -> Floats:
        """A flow that is too long to unroll is rounded only at its ends."""
        transition, states = stage.dynamics.transition, states.astype(self.real)
        if (step := transition.system.formulas) is None:
            return transition.successors(states.astype(np.float64), inputs)
        inside = transition.inside(states).astype(self.real)
        asked = inside if transition.system.affine is None else states
        moved = worked_out(step, self.real, x=asked, u=inputs) + (states - asked)
        sizes = transition.noise.deviation_formulas or ()
        return np.hstack([moved, worked_out(sizes, self.real, x=inside, u=inputs)])


def wanted_by(law: LinearLaw) -> list[Formula]:
    """A linear law's inputs, as formulas in the states."""
    rows = zip(variables("x", len(law.state)), law.state, law.periods.tolist(), strict=True)
    offsets = [
        x - rest - (period * apply("floor", (x - rest) / period + 0.5) if period else 0)
        for x, rest, period in rows
    ]
    return [weighted_sum(row, offsets) + u for row, u in zip(law.gain, law.input, strict=True)]


def twin_controller(
    guide: GridTwin, filtered: GridTwin, lean: int, calm: CalmPolicy | None
) -> Controller:
    """The safest controller of the C, or else a calm one."""
    discretisation = guide.stages[0].discretisation
    problem, table = discretisation.problem, discretisation.inputs

    def policy(points: Floats, step: int, modes: Any = 0) -> Floats:
        states, step = problem.wrap(points), step if problem.goal.deadline else 0
        modes = np.broadcast_to(modes, len(states))
        if calm:
            slack = max(calm.slack + lean * ROUNDINGS * float(np.finfo(guide.real).epsneg), 0)
            q_function = cast("QFunction", filtered)
            wanted = worked_out(wanted_by(calm.law), guide.real, x=states).astype(np.float64)
            return least_change(q_function, states, wanted, step, modes, slack)
        ranks = guide.of_table("rank", states, step, modes)
        ranks += lean * TILT * np.arange(len(table)) * (np.abs(ranks) + 1e-30)
        return np.asarray(table[np.nan_to_num(ranks, nan=-np.inf).argmax(axis=1)])

    return PolicyController(policy, problem.input_set, problem.task is not None)
