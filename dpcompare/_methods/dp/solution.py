"""The result of value iteration, and questions to it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Floats, as_count, as_points, unbatch
from ..._errors import ProblemError
from ..._grid.counts import LEVEL_TOLERANCE, MAX_INPUTS, counts_text
from ..._grid.discretisation import Discretisation
from ..._grid.kernels import Choices
from ..._grid.lattice import Arrays, grids_from_arrays
from ..._grid.level_volume import volume_of
from ..._grid.machine import Pool
from ..._grid.search import Search
from ..._grid.solution import GridSolution, steps_from_arrays, steps_to_arrays
from ..._model.noise import Gaussian
from ..._model.problem import Problem
from .accuracy import allowance_of, movements
from .stage import Block, Stage, stages_of

# Expected values are formed when a step is first asked about, and kept up to this many nodes.
KEPT_NODES = 2**25
# Values that lie on disk are read for this many nodes of the grid at a time.
NODES_FROM_DISK = 2**22
# Neighbouring inputs that land more deviations of the noise apart than this get a note.
WIDEST_STRIDE = 2.5


class DPSolution(GridSolution):
    """An estimate of the best probability of success, and a policy that achieves about that."""

    def __init__(
        self,
        stages: Sequence[Stage],
        counts: Sequence[int],
        scheme: str,
        values: dict[int, Floats],
        best: dict[int, Choices],
        pool: Pool,
    ) -> None:
        layout = stages[0].layout
        grids = [stage.grid for stage in stages] + [stages[-1].following]
        super().__init__(layout.problem, counts, layout.inputs, grids)
        self.scheme = scheme
        self._stages, self._values, self._best, self._pool = stages, values, best, pool
        self._fields: dict[int, tuple[Search, Floats]] = {}

    def value(self, points: ArrayLike) -> Any:
        """V[0] at each state.

        It takes one Bellman step at the state itself, so it is exact about the edges of the sets.
        """
        states, single = as_points(points, self.problem.dimension)
        won, going = self.problem.status(states, 0)
        values = won.astype(np.float64)
        values[going] = self._search(states[going], 0)[0]
        return unbatch(values, single)

    def contains(self, points: ArrayLike) -> Any:
        """Whether each state is in the level set `{V[0] ≥ β}`."""
        return self.value(points) >= self._level

    @cached_property
    def volume(self) -> float:
        """The length, area or volume of the level set."""
        return volume_of(self.problem, self._grids[0], self._values[0], self._level, self.contains)

    def axes(self, step: int = 0) -> list[Floats]:
        """The centres of the cells at `step`, from 0 to N: one array for each state."""
        grid = self._grids[self._kept(step, self._values)]
        return [grid.first[a] + grid.spacing[a] * np.arange(grid.shape[a]) for a in grid.array_axes]

    def values(self, step: int = 0) -> Floats:
        """The mean of V[step] over each cell, with an axis for each of `axes(step)`."""
        view = self._grids[self._kept(step, self._values)].in_state_order(self._values[step])
        view.flags.writeable = False
        return view

    def best_inputs(self, step: int = 0) -> Floats:
        """The best input at each node: the axes of `values(step)`, and one for the input."""
        grid = self._grids[self._kept(self.problem.check_step(step), self._best)]
        return np.take(self.inputs, grid.in_state_order(self._best[step]), axis=0)

    @cached_property
    def note(self) -> str:
        """Why the level set is empty, and whether the grid or the inputs are too coarse."""
        notes = [self._why_empty()] if self.volume == 0 else []
        if not notes and self.coarseness.max() > 1:
            notes.append(
                "Cells are wider than the noise, so values near the set's edge are blurred."
            )
        if self.finer_inputs:
            notes.append(
                "Neighbouring inputs move the state by far more than the noise does, so values may "
                f"be too low: try inputs {counts_text(self.finer_inputs)}."
            )
        return " ".join(notes)

    @cached_property
    def coarseness(self) -> Floats:
        """Internal. Each axis's widest cell after the first step, in deviations of the noise."""
        widest = np.max([g.spacing[g.array_axes] for g in set(self._grids[1:])], axis=0)
        with np.errstate(divide="ignore"):
            return np.asarray(widest / self._deviations)

    @cached_property
    def finer_inputs(self) -> tuple[int, ...]:
        """Internal. Points per input axis that would do, if those tried lie too far apart."""
        stage = self._stages[0]
        if stage.grid.is_void or stage.following.is_void:
            return ()
        # The grid cannot tell apart inputs that land within a cell, however fine the noise.
        cells = np.maximum(1.0, self._deviations[stage.following.order] / stage.following.spacing)
        strides = (movements(stage)[1] / cells[:, None]).max(axis=0)
        if strides.max() <= WIDEST_STRIDE:
            return ()
        lower, upper = self.problem.inputs.bounds
        gaps = stage.layout.gaps
        wanted = (upper - lower) / np.where(gaps > 0, gaps, 1.0) * np.maximum(strides, 1.0) + 1
        return tuple(int(min(count, MAX_INPUTS ** (1 / len(gaps)))) for count in wanted.round())

    @cached_property
    def allowance(self) -> float:
        """Internal. How far below the truth the grid might put a value. It is 1 if unknown."""
        if self.coarseness.max() > 1 or len(self._values) <= len(self._stages):
            return 1.0
        total = 0.0
        for step, stage in enumerate(self._stages):
            if total >= 1 or isinstance(self._values[step + 1], np.memmap):
                return 1.0
            total += allowance_of(stage, self._field(step)[1])
        return min(total, 1.0)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. The arrays of a saved run; `from_arrays` undoes this."""
        return {
            **super().to_arrays(),
            **self._stages[0].layout.to_arrays(),
            "direct": np.array(self.scheme == "direct"),
            **steps_to_arrays("value", self._values, self._grids),
            **steps_to_arrays("best", self._best, self._grids),
        }

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> "DPSolution":
        """Internal. The solution that `to_arrays` came from."""
        grids = grids_from_arrays(arrays)
        return cls(
            stages_of(Discretisation.from_arrays(problem, arrays), grids),
            arrays["grid"].tolist(),
            "direct" if arrays["direct"] else "fast",
            steps_from_arrays("value", arrays, grids, np.float64),
            steps_from_arrays("best", arrays, grids, np.uint16),
            Pool.of(None),
        )

    @property
    def _level(self) -> float:
        return self.problem.beta * (1 - LEVEL_TOLERANCE)

    @cached_property
    def _deviations(self) -> Floats:
        noise = self.problem.noise
        if isinstance(noise, Gaussian):
            return noise.deviations
        draws = noise.sample(np.random.default_rng(0), 1000)
        return np.asarray(np.subtract(*np.quantile(draws, [0.84, 0.16], axis=0)) / 2)

    def _why_empty(self) -> str:
        noise = self.problem.noise
        if self.problem.beta == 1 and isinstance(noise, Gaussian) and noise.covariance.any():
            return "Gaussian noise is unbounded, so no state succeeds with probability 1."
        tops = {k: values.max() for k, values in self._values.items() if k < len(self._stages)}
        lost = max((step for step, top in tops.items() if top < self._level), default=0)
        return f"No node reaches β at step {lost}; the best value at step 0 is {tops[0]:.3g}."

    def _kept(self, step: int, arrays: dict[int, Any], asked: int | None = None) -> int:
        if as_count(step, "step", least=0) > self.problem.horizon:
            raise ProblemError(f"step is {step}, but must be from 0 to {self.problem.horizon}")
        if step not in arrays:
            raise ProblemError(
                f"step is {step if asked is None else asked}, but only the first step was kept; "
                "solve with keep=True for the rest"
            )
        return step

    def _choose(self, states: Floats, step: int) -> Choices:
        return self._search(states, step)[1]

    def _search(self, states: Floats, step: int) -> tuple[Floats, Choices]:
        stage = self._stages[step]
        if not isinstance(self._values[self._kept(step + 1, self._values, step)], np.memmap):
            search, field = self._field(step)
            return search.at_points(field, states, self._pool)
        values, best = np.empty(len(states)), np.empty(len(states), np.uint16)
        cells = np.column_stack(np.unravel_index(stage.grid.locate(states), stage.grid.shape))
        for part in stage.grid.blocks(NODES_FROM_DISK):
            here = ((cells >= part.start) & (cells < part.stop)).all(axis=1)
            if here.any():
                block = stage.block(part, stage.window_of(part, states[here]))
                search, field = self._expected(block, step)
                values[here], best[here] = search.at_points(field, states[here], self._pool)
        return values, best

    def _field(self, step: int) -> tuple[Search, Floats]:
        """W at `step`. The cache is replaced, never changed, so threads can share it."""
        fields = self._fields
        if step not in fields:
            full = sum(field.size for _, field in fields.values()) > KEPT_NODES
            new = self._expected(self._stages[step].whole(), step)
            fields = self._fields = {step: new} if full else {**fields, step: new}
        return fields[step]

    def _expected(self, block: Block, step: int) -> tuple[Search, Floats]:
        following = self._values[step + 1][block.stage.following.slices(block.source)]
        return block.search, block.smoother(np.asarray(following), self._pool)
