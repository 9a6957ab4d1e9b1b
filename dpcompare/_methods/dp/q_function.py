"""What inputs are worth at any state, from the arrays that a solve has kept."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._compute.compiler import Bindings
from ..._compute.machine import Pool
from ..._errors import ProblemError
from ..._grid.cases import Cases
from ..._grid.reduction import Objective
from ..._grid.successors import BATCH, Dynamics, Results, best_of
from .stage import Block, Stage

# Expected values are formed when a step is first asked about, and kept up to this many bytes.
KEPT_BYTES = 6 * 2**28
# Values that lie on disk are read for this many nodes of the grid at a time.
NODES_FROM_DISK = 2**22


class StepObjective(NamedTuple):
    """What a successor is worth at one step, to a run in one mode."""

    dynamics: Dynamics
    objective: Objective
    bindings: Bindings
    size: int


class QFunction:
    """`values[k + 1]` is the stored array that follows the stage of step k."""

    def __init__(self, stages: Sequence[Stage], values: dict[int, Floats], pool: Pool) -> None:
        self.stages, self._values, self._pool = stages, values, pool
        self._fields: dict[tuple[int, int], StepObjective] = {}

    @staticmethod
    def not_kept(step: int) -> ProblemError:
        """The refusal of a step whose arrays were dropped."""
        return ProblemError(
            f"step is {step}, but only the first step was kept; solve with keep=True for the rest"
        )

    def best(self, states: Floats, step: int, modes: Ints, steering: bool = False) -> Results:
        """The stored number for the best input at each state, and that input's row.

        With `steering`, inputs are ranked as in the solve, and ties go to the one with the most
        margin. Without it each is worked out in full, so the number is continuous in the state.
        """
        values, best = np.empty(len(states)), np.empty(len(states), np.uint16)
        for here, (dynamics, objective, bindings, _) in self._groups(states, step, modes):
            if steering:
                objective, more = self.stages[step].breaking_ties(objective, int(modes[here][0]))
                bindings = {**bindings, **more}
            else:
                objective = replace(objective, rank=objective.result)
            values[here], best[here] = dynamics.best(objective, bindings, states[here], self._pool)
        return values, best

    def most(self, states: Floats, step: int, modes: Ints) -> Floats:
        """The probability of success of the best input at each state."""
        return self.stages[step].probabilities(self.best(states, step, modes)[0])

    def of(self, states: Floats, inputs: Floats, step: int, modes: Ints) -> Floats:
        """The probability of success for each row of the states and the inputs."""
        return self.stages[step].probabilities(
            self._by_case(states, inputs, step, modes).min(axis=1)
        )

    def worst(self, states: Floats, inputs: Floats, step: int, modes: Ints) -> Floats:
        """The uncertain values under which each row of the states and the inputs fares worst."""
        discretisation = self.stages[step].discretisation
        values, weights = discretisation.cases
        rows = self._by_case(states, inputs, step, modes).argmin(axis=1) * len(weights)
        return np.asarray(values[rows, : discretisation.problem.hidden.uncertain])

    def _by_case(self, states: Floats, inputs: Floats, step: int, modes: Ints) -> Floats:
        """The stored number for each row, with a column for each choice of the uncertain values."""
        cases = self.stages[step].discretisation.cases
        count, draws = len(cases.values), Cases(cases.values[: len(cases.weights)], cases.weights)
        values = np.empty((len(states), count // len(cases.weights)))
        for here, (dynamics, objective, bindings, _) in self._groups(states, step, modes):
            for rows in np.array_split(np.flatnonzero(here), 1 + len(states) * count // BATCH):
                pairs = states[rows].repeat(count, 0), cases.with_inputs(inputs[rows])
                ends = dynamics.quick_successors(*pairs)
                ends = ends.reshape(-1, len(cases.weights), ends.shape[1])
                found = best_of(objective, bindings, ends, self._pool, cases=draws)[0]
                values[rows] = found.reshape(-1, values.shape[1])
        return values

    def field(self, step: int, mode: int) -> StepObjective:
        """The whole grid's field. The cache is replaced, never changed, so threads can share it."""
        fields, key = self._fields, (step, mode)
        if key not in fields:
            if step + 1 not in self._values:
                raise self.not_kept(step)
            fields = dict(fields)
            # Simulations go through the steps again and again, so the newest is needed last.
            if sum(field.size for field in fields.values()) > KEPT_BYTES:
                fields.popitem()
            fields[key] = self._field_of(self.stages[step].whole(), step, mode)
            self._fields = fields
        return fields[key]

    def _groups(
        self, states: Floats, step: int, modes: Ints
    ) -> Iterator[tuple[Bools, StepObjective]]:
        """Marks for the states that share a field, with that field."""
        stage = self.stages[step]
        if step + 1 not in self._values:
            raise self.not_kept(step)
        for mode in np.flatnonzero(np.bincount(modes)).tolist():
            if not isinstance(self._values[step + 1], np.memmap):
                yield modes == mode, self.field(step, mode)
                continue
            cells = np.column_stack(np.unravel_index(stage.grid.locate(states), stage.grid.shape))
            for part in stage.grid.blocks(NODES_FROM_DISK):
                here = ((cells >= part.start) & (cells < part.stop)).all(axis=1) & (modes == mode)
                if here.any():
                    block = stage.block(part, stage.window_of(part, states[here]))
                    yield here, self._field_of(block, step, mode)

    def _field_of(self, block: Block, step: int, mode: int) -> StepObjective:
        following = np.asarray(block.cut(self._values[step + 1]))
        objective, bindings = block.objective(following, mode, self._pool)
        return StepObjective(
            block.dynamics, objective, bindings, block.stage.field_bytes(block.window)
        )
