"""The result of value iteration, and questions to it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Floats, Ints, as_count, as_points, unbatch
from ..._errors import ProblemError
from ..._grid.counts import LEVEL_TOLERANCE
from ..._grid.discretisation import Discretisation
from ..._grid.kernels import Choices
from ..._grid.lattice import Arrays, grids_from_arrays
from ..._grid.level_volume import volume_of
from ..._grid.machine import Pool
from ..._grid.solution import GridSolution, steps_from_arrays, steps_to_arrays
from ..._model.goal import WON
from ..._model.problem import Problem
from ..method import Claim, FieldClaim, Outlook
from ..notes import Note, in_words, notes_from_array, notes_to_array
from . import LEVEL_SET
from .advice import finer_inputs, remarks, why_empty
from .filter import checked_slack, least_change
from .schemes import SCHEMES, coarseness, stages_of
from .stage import Stage, Steps
from .worth import Worth


class DPSolution(GridSolution):
    """An estimate of the best probability of success, and a policy that achieves about that."""

    def __init__(
        self, stages: Sequence[Stage], counts: Sequence[int], scheme: str, steps: Steps, pool: Pool
    ) -> None:
        self._layout = layout = stages[0].layout
        grids = [stage.fitted[0] for stage in stages] + [stages[-1].fitted[1]]
        super().__init__(layout.problem, counts, layout.inputs, grids)
        self.scheme, self._stages, self._steps = scheme, stages, steps
        self.worth = self.guide = Worth(stages, steps.values, pool)
        """Internal. What an input is worth, by the values and by what the policy follows."""
        if steps.guide is not None:
            self.guide = Worth(stages, {1: steps.guide}, pool)

    def value(self, points: ArrayLike) -> Any:
        """V[0] at each state.

        It takes one Bellman step at the state itself, so it is exact about the edges of the sets.
        """
        return self._at_start(points, self._stages[0].probabilities, 0.0, 1.0)

    def score(self, points: ArrayLike) -> Any:
        """Internal. `Φ⁻¹(value)`, which goes on ranking states where the value rounds to 0 or 1."""
        return self._at_start(points, self._stages[0].scores, -np.inf, np.inf)

    def outlook(self, step: int, mode: int) -> Outlook:
        """Internal. See `Estimator.outlook`."""

        def scores(states: Floats) -> Floats:
            stored = self.worth.best(states, step, np.full(len(states), mode))[0]
            return self._stages[step].scores(stored)

        lower, upper = self._grids[step].box
        return (lower, upper), scores

    def contains(self, points: ArrayLike) -> Any:
        """Whether each state is in the level set `{V[0] ≥ β}`."""
        return self.value(points) >= self._level

    def filter(
        self,
        points: ArrayLike,
        wanted: ArrayLike,
        step: int,
        slack: float | None = None,
        modes: ArrayLike | None = None,
    ) -> Any:
        """For each state, the allowed input nearest to `wanted` that is within `slack` of the best.

        An input's value is the probability of success if the best controller takes over after it.
        So a run that is filtered at each of N steps succeeds with at least its start's value less
        `N · slack`, as far as the estimate is right. By default `slack` is `(1 − β) / (10 N)`.
        Under a task, `modes` is as for `policy`.
        """
        states, single, step, live = self._asked(points, step, modes)
        worth = self.guide if self.problem.goal.for_ever else self.worth
        slack = checked_slack(self.problem, slack)
        return unbatch(least_change(worth, states, wanted, step, live, slack), single)

    @cached_property
    def volume(self) -> float:
        """The length, area or volume of the level set."""
        return volume_of(self.problem, self._grids[0], self._cells(0), self._level, self.contains)

    def axes(self, step: int = 0) -> list[Floats]:
        """The centres of the cells at `step`, from 0 to N: one array for each state."""
        return self._grids[self._kept(step, self._steps.values)].ticks

    def values(self, step: int = 0) -> Floats:
        """The mean of V[step] over each cell, with an axis for each of `axes(step)`.

        Under a task, it is for a run that has done none of it yet.
        """
        step = self._kept(step, self._steps.values)
        view = self._grids[step].in_state_order(self._cells(step))
        view.flags.writeable = False
        return view

    def best_inputs(self, step: int = 0) -> Floats:
        """The best input at each node: the axes of `values(step)`, and one for the input."""
        step = self._kept(self.problem.check_step(step), self._steps.best)
        rows = self._stages[step].unpadded(self._steps.best[step][0])
        return np.take(self.inputs, self._grids[step].in_state_order(rows), axis=0)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Internal. What `note` says, as codes."""
        notes = list(self._steps.notes)
        if not notes and self.volume == 0:
            notes.append(why_empty(self._stages, self._steps, self._cells))
        elif self.scheme != "sharp" and self.coarseness.max() > 1:
            wording = "Cells are wider than the noise, so values near the set's edge are blurred."
            notes.append(Note("coarse_grid", f"{wording} The sharp scheme suits such grids."))
        return *notes, *remarks(self._layout, self.finer_inputs)

    @property
    def note(self) -> str:
        """Why the level set is empty, and whether the grid or the inputs are too coarse."""
        return in_words(self.notes)

    @cached_property
    def coarseness(self) -> Floats:
        """Internal. Each axis's widest cell after the first step, in deviations of the noise."""
        return coarseness(self._layout, self._grids)

    @property
    def input_counts(self) -> tuple[int, ...]:
        """Internal. The points on each input axis. It is 1 for a finite set, which is all tried."""
        return self._layout.input_counts

    @cached_property
    def finer_inputs(self) -> tuple[int, ...]:
        """Internal. Points per input axis that would do, if those tried lie too far apart."""
        return finer_inputs(self._stages[0])

    @property
    def claims(self) -> list[Claim]:
        """Internal. The sets that it gives."""
        return [FieldClaim("dp", LEVEL_SET, self.value, self._level, self.box, lambda: self.volume)]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Internal. The arrays of a saved run; `from_arrays` undoes this."""
        steps, last = self._steps, self._stages[-1]
        grids = list(map(last.stored_on, self._grids))
        groups: dict[str, dict[int, Any]] = {last.stored_name: steps.values, "best": steps.best}
        groups["guide"] = {} if steps.guide is None else {1: steps.guide}
        arrays = super().to_arrays() | dict(self._layout.to_arrays())
        for name, group in groups.items():
            # With one mode, an array has no axis for it.
            plain = {step: each[0] if last.modes == 1 else each for step, each in group.items()}
            arrays |= steps_to_arrays(name, plain, grids)
        scheme = np.array(list(SCHEMES).index(self.scheme))
        return arrays | {"scheme": scheme, "notes": notes_to_array(self.notes)}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> DPSolution:
        """Internal. The solution that `to_arrays` came from."""
        # Format 1 has the first two schemes, as a flag.
        scheme = list(SCHEMES)[int(arrays["scheme" if "scheme" in arrays else "direct"])]
        layout, fitted = Discretisation.from_arrays(problem, arrays), grids_from_arrays(arrays)
        stages, kind = stages_of(layout, fitted, scheme), SCHEMES[scheme]
        grids = list(map(kind.stored_on, fitted))

        def group(name: str, dtype: Any) -> dict[int, Any]:
            found = steps_from_arrays(name, arrays, grids, dtype).items()
            return {k: each.reshape(problem.goal.modes, *grids[k].shape) for k, each in found}

        values, guide = group(kind.stored_name, kind.kind), group("guide", kind.kind).get(1)
        steps = Steps(values, group("best", np.uint16), guide)
        solution = cls(stages, arrays["grid"].tolist(), scheme, steps, Pool.of(None))
        if "notes" in arrays:
            solution.notes = notes_from_array(arrays["notes"])
        return solution

    @property
    def _level(self) -> float:
        return self.problem.beta * (1 - LEVEL_TOLERANCE)

    def _at_start(self, points: ArrayLike, convert: Any, lost: float, won: float) -> Any:
        states, single = as_points(points, self.problem.dimension)
        states = self.problem.wrap(states)
        modes = self.problem.goal.rule(0).after(0, states)
        results, going = np.where(modes == WON, won, lost), modes >= 0
        results[going] = convert(self.worth.best(states[going], 0, modes[going])[0])
        return unbatch(results, single)

    def _cells(self, step: int) -> Floats:
        stored, rule = self._steps.values[step], self.problem.goal.rule(step)
        return self._stages[0].cell_values(stored, rule, self._grids[step])

    def _kept(self, step: int, arrays: dict[int, Any]) -> int:
        if as_count(step, "step", least=0) > self.problem.horizon:
            raise ProblemError(f"step is {step}, but must be from 0 to {self.problem.horizon}")
        if self.problem.goal.deadline is not None and step not in arrays:
            raise Worth.not_kept(step)
        return 0 if self.problem.goal.deadline is None else int(step)

    def _choose(self, states: Floats, step: int, modes: Ints) -> Choices:
        return self.guide.best(states, step, modes, steering=True)[1]
