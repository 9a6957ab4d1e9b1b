"""What the solutions of the three grid methods have in common."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Choices, Floats, Ints, as_points, spread_points, unbatch
from .._grid.lattice import Arrays, Grid, grids_to_arrays
from .._messages import counted
from .._model.controller import Controller, Policy, PolicyController
from .._model.modes import ModeMemory
from .._model.problem import Problem
from .solution import Solution


class GridSolution(Solution):
    """`problem`, the points per axis `grid`, and the table of `inputs` that were tried."""

    def __init__(
        self, problem: Problem, counts: Sequence[int], inputs: Floats, grids: Sequence[Grid]
    ) -> None:
        self.problem, self.grid, self.inputs = problem, tuple(counts), inputs
        self._grids, self._memory = grids, ModeMemory(problem)

    def _facts(self) -> list[str]:
        return [f"grid {'×'.join(map(str, self.grid))}", counted(len(self.inputs), "input")]

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The corners of the first step's grid. Hardly a run succeeds from outside them."""
        lower, upper = self._grids[0].box
        return lower, upper

    def nodes(self, most: int) -> Floats:
        """Internal. The nodes of the first step's grid, or an even spread of `most` of them."""
        grid = self._grids[0]
        if grid.size <= most:
            return grid.points(np.arange(grid.size))
        cells = (spread_points(most, len(grid.shape)) * grid.shape).astype(np.int64)
        return grid.points(np.unique(np.ravel_multi_index(tuple(cells.T), grid.shape)))

    def policy(self, points: ArrayLike, step: int, modes: ArrayLike | None = None) -> Any:
        """The input to apply at each state at `step`. It is always an allowed one.

        Under a task, `modes` is each run's mode once it has read its state. Without it, the policy
        follows the runs from call to call, and starts afresh at step 0.
        """
        states, single, step, live = self._asked(points, step, modes)
        return unbatch(self.inputs[self._choose(states, step, live)], single)

    def policy_from(self, start: Floats) -> Policy:
        """Internal. One policy serves every start."""
        return self.policy

    def steering(self) -> Controller:
        """Internal. The policy, as simulation runs it."""
        return PolicyController(self.policy, self.problem.input_set, self.problem.task is not None)

    @property
    def entry(self) -> dict[str, Any]:
        """Internal. Its grid and its number of inputs, for the report."""
        return {"grid": list(self.grid), "inputs": len(self.inputs)}

    def _asked(
        self, points: ArrayLike, step: int, modes: ArrayLike | None
    ) -> tuple[Floats, bool, int, Ints]:
        """A controller's arguments: the states, whether there is one, the step and the modes."""
        states, single = as_points(points, self.problem.dimension)
        states, step = self.problem.wrap(states), self.problem.check_step(step)
        return states, single, step, self._memory.modes(states, step, modes)

    def _choose(self, states: Floats, step: int, modes: Ints) -> Choices:
        """The row of `inputs` for each state, in its live mode."""
        raise NotImplementedError

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. The arrays of a saved run; `from_arrays` undoes this."""
        return {"grid": np.array(self.grid), "inputs": self.inputs, **grids_to_arrays(self._grids)}


def steps_to_arrays(
    name: str, arrays: dict[int, NDArray[Any]], grids: Sequence[Grid]
) -> dict[str, NDArray[Any]]:
    """An array per step as `name_0`, `name_1`, ..., each with an axis for each state in turn."""
    return {f"{name}_{k}": grids[k].in_state_order(arrays[k]) for k in sorted(arrays)}


def steps_from_arrays(
    name: str, arrays: Arrays, grids: Sequence[Grid], kind: type[np.generic]
) -> dict[int, NDArray[Any]]:
    """Undo `steps_to_arrays`."""
    return {
        step: grid.in_array_order(np.asarray(arrays[f"{name}_{step}"], dtype=kind))
        for step, grid in enumerate(grids)
        if f"{name}_{step}" in arrays
    }
