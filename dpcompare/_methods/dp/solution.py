"""The result of value iteration, and questions to it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Choices, Floats, Ints, as_count, as_points, unbatch
from ..._compute.machine import Pool
from ..._errors import ProblemError
from ..._grid.discretisation import Discretisation
from ..._grid.lattice import Arrays, grids_from_arrays
from ..._grid.level_volume import volume_of
from ..._model.controller import Controller, Moment
from ..._model.goal.rules import WON
from ..._model.noise import quantile
from ..._model.problem import Problem
from ..claim import Claim, FieldClaim
from ..grid_solution import GridSolution, steps_from_arrays, steps_to_arrays
from ..minmax.solve import MinMaxSolution
from ..notes import Note, notes_from_array, notes_to_array
from . import LEVEL_SET
from .adversary import Attacked
from .advice import finer_inputs, remarks, why_empty
from .certainty import UNSURE, level_of, rounding_notes
from .filter import checked_slack, least_change
from .infinite_horizon import detour
from .q_function import QFunction
from .schemes import SCHEMES, coarseness, stages_of
from .stage import Stage, Steps

# In a saved run, this goes before the names of the min-max recursion's arrays.
SURE = "sure_"

# Rough nanoseconds: to read one corner of a cell far from the last, and for a sample of states.
SCATTERED_READ, QUERIES_WORK = 2.0, 1e8


class DPSolution(GridSolution):
    """An estimate of the best probability of success, and a policy that achieves about that."""

    def __init__(
        self,
        stages: Sequence[Stage],
        counts: Sequence[int],
        scheme: str,
        steps: Steps,
        pool: Pool,
        sure: MinMaxSolution | None,
    ) -> None:
        """`sure`, where no risk is allowed, holds the states that no disturbance can defeat."""
        self._discretisation = discretisation = stages[0].discretisation
        grids = [stage.fitted[0] for stage in stages] + [stages[-1].fitted[1]]
        super().__init__(discretisation.problem, counts, discretisation.inputs, grids)
        self.scheme, self._stages, self._steps = scheme, stages, steps
        self._sure, self._level = sure, level_of(self.problem)
        self.q_function = self.guide = QFunction(stages, steps.values, pool)
        """Internal. What an input is worth, by the values and by what the policy follows."""
        if steps.guide is not None:
            self.guide = QFunction(stages, {1: steps.guide}, pool)
        self._pool, self._detour = pool, (-1, self.guide)

    def value(self, points: ArrayLike) -> Any:
        """The estimated best probability of success from each state, at step 0.

        It takes one Bellman step at the state itself, so it is exact about the edges of the sets.
        """
        return self._at_start(points, self._stages[0].probabilities, 0.0, UNSURE, 1.0)

    def risk(self, points: ArrayLike) -> Any:
        """Internal. `1 − value`, which keeps its digits when it is small."""
        return self._at_start(points, self._stages[0].risks, 1.0, 1 - UNSURE, 0.0)

    def score(self, points: ArrayLike) -> Any:
        """Internal. `Φ⁻¹(value)`, which goes on ranking states where the value rounds to 0 or 1."""
        return self._at_start(points, self._stages[0].scores, -np.inf, quantile(1 - UNSURE), np.inf)

    def outlook(self, step: int, mode: int) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Internal. A box, and the z-score in it of a run that goes on from `step` in `mode`."""

        def scores(states: Floats) -> Floats:
            stored = self.q_function.best(states, step, np.full(len(states), mode))[0]
            return self._stages[step].scores(stored)

        return np.array(self._grids[step].box), scores

    def contains(self, points: ArrayLike) -> Any:
        """Whether each state is in the level set, where `value` is at least β."""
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
        q_function = self.guide if self.problem.goal.for_ever else self.q_function
        slack, step = checked_slack(self.problem, slack), step if self.problem.goal.deadline else 0
        return unbatch(least_change(q_function, states, wanted, step, live, slack), single)

    @cached_property
    def volume(self) -> float:
        """The length, area or volume of the level set."""
        if self._sure:
            return self._sure.volume
        return volume_of(self.problem, self._grids[0], self._cells(0), self._level, self.contains)

    def axes(self, step: int = 0) -> list[Floats]:
        """The centres of the cells at `step`, from 0 to N: one array for each state."""
        return self._grids[self._kept(step, self._steps.values)].ticks

    def values(self, step: int = 0) -> Floats:
        """The mean value over each cell at `step`, with an axis for each of `axes(step)`.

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
        if self._sure:
            notes += self._sure.notes
        elif not notes and self._cells(0).max() < self._level and self.volume == 0:
            notes.append(why_empty(self._stages, self._steps, self._cells))
        elif self.scheme != "sharp" and self.coarseness.max() > 1:
            wording = "Cells are wider than the noise, so values near the set's edge are blurred."
            notes.append(Note("coarse_grid", f"{wording} The sharp scheme suits such grids."))
        notes += rounding_notes(self._stages[0], self.scheme)
        notes += {note.code: note for each in self._stages for note in each.notes}.values()
        return *notes, *remarks(self._discretisation, self.finer_inputs)

    @cached_property
    def coarseness(self) -> Floats:
        """Internal. Each axis's widest cell after the first step, in deviations of the noise."""
        return coarseness(self._discretisation, self._grids)

    @cached_property
    def query_work(self) -> float:
        """Internal. About how many nanoseconds the policy or the value takes for one state."""
        corners = (
            len(self.inputs) * len(self._discretisation.cases.values) * 2.0**self.problem.dimension
        )
        return SCATTERED_READ * corners + 2 * self._stages[0].work_per_node()

    def affordable(self, count: int) -> int:
        """Internal. `count`, or fewer if the values of so many states would take long."""
        return int(np.clip(QUERIES_WORK / self.query_work, count / 10, count))

    @property
    def input_counts(self) -> tuple[int, ...]:
        """Internal. The points on each input axis. It is 1 for a finite set, which is all tried."""
        return self._discretisation.input_counts

    @cached_property
    def finer_inputs(self) -> tuple[int, ...]:
        """Internal. Points per input axis that would do, if those tried lie too far apart."""
        return finer_inputs(self._stages[0])

    @property
    def entry(self) -> dict[str, Any]:
        """Internal. Its grid, its inputs and its scheme, for the report."""
        cases = (
            {"cases": len(self._discretisation.cases.values)} if self.problem.hidden.names else {}
        )
        return super().entry | {"scheme": self.scheme} | cases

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
        arrays = super().to_arrays() | dict(self._discretisation.to_arrays())
        for name, group in groups.items():
            # With one mode, an array has no axis for it.
            plain = {step: each[0] if last.modes == 1 else each for step, each in group.items()}
            arrays |= steps_to_arrays(name, plain, grids)
        if steps.patience:
            arrays["patience"] = np.array(steps.patience)
        if self._sure:
            arrays |= {SURE + name: each for name, each in self._sure.to_arrays().items()}
        scheme = np.array(list(SCHEMES).index(self.scheme))
        return arrays | {"scheme": scheme, "notes": notes_to_array(self.notes)}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays) -> DPSolution:
        """Internal. The solution that `to_arrays` came from."""
        # Format 1 has the first two schemes, as a flag.
        scheme = list(SCHEMES)[int(arrays["scheme" if "scheme" in arrays else "direct"])]
        discretisation, fitted = (
            Discretisation.from_arrays(problem, arrays),
            grids_from_arrays(arrays),
        )
        stages, kind = stages_of(discretisation, fitted, scheme), SCHEMES[scheme]
        grids = list(map(kind.stored_on, fitted))

        def group(name: str, dtype: Any) -> dict[int, Any]:
            found = steps_from_arrays(name, arrays, grids, dtype).items()
            return {k: each.reshape(problem.goal.modes, *grids[k].shape) for k, each in found}

        values, guide = group(kind.stored_name, kind.kind), group("guide", kind.kind).get(1)
        steps = Steps(
            values, group("best", np.uint16), guide, patience=int(arrays.get("patience", 0))
        )
        own = {name.removeprefix(SURE): arrays[name] for name in arrays if name.startswith(SURE)}
        sure = MinMaxSolution.from_arrays(problem, own) if own else None
        solution = cls(stages, arrays["grid"].tolist(), scheme, steps, Pool.of(None), sure)
        if "notes" in arrays:
            solution.notes = notes_from_array(arrays["notes"])
        return solution

    def _at_start(
        self, points: ArrayLike, convert: Any, lost: float, unsure: float, won: float
    ) -> Any:
        states, single = as_points(points, self.problem.dimension)
        states = self.problem.wrap(states)
        modes = self.problem.goal.rule(0).after(0, states)
        results, going = np.where(modes == WON, won, lost), modes >= 0
        results[going] = convert(self.q_function.best(states[going], 0, modes[going])[0])
        if self._sure:
            results = results.clip(min(lost, unsure), max(lost, unsure))
            results[self._sure.contains(states)] = won
        return unbatch(results, single)

    def _cells(self, step: int) -> Floats:
        stored, rule = self._steps.values[step], self.problem.goal.rule(step)
        return self._stages[0].cell_values(stored, rule, self._grids[step])

    def _kept(self, step: int, arrays: dict[int, Any]) -> int:
        if as_count(step, "step", least=0) > self.problem.horizon:
            raise ProblemError(f"step is {step}, but must be from 0 to {self.problem.horizon}")
        if self.problem.goal.deadline is not None and step not in arrays:
            raise QFunction.not_kept(step)
        return 0 if self.problem.goal.deadline is None else int(step)

    def steering(self) -> Controller:
        """Internal. The policy, as simulation runs it."""
        own = super().steering()
        own.work = self.query_work
        return own

    def under_attack(self, controller: Controller | None = None) -> Controller:
        """Internal. Its policy, or a given law, against the worst values that it knows."""

        def worst(moment: Moment, inputs: Floats, step: int) -> Floats:
            own, stage = (
                inputs[:, : self.inputs.shape[1]],
                step if self.problem.goal.deadline else 0,
            )
            return self.q_function.worst(moment.states, own, stage, moment.modes)

        return Attacked(controller or self.steering(), worst)

    def policy_in_c(self, points: Floats, step: int, modes: Ints | None = None) -> Floats:
        """Internal. What the exported C does: it takes no detours, and no min-max inputs."""
        states, _, step, live = self._asked(points, step, modes)
        stage = step if self.problem.goal.deadline else 0
        return self.inputs[self.guide.best(states, stage, live, steering=True)[1]]

    def _choose(self, states: Floats, step: int, modes: Ints) -> Choices:
        if self.problem.goal.deadline is None:
            return self._guide_at(step).best(states, 0, modes, steering=True)[1]
        rows = self.guide.best(states, step, modes, steering=True)[1]
        if self._sure:
            is_sure, sure_rows = self._sure.going_on(states, step)
            rows[is_sure] = sure_rows[is_sure]
        return rows

    def _guide_at(self, step: int) -> QFunction:
        """With no deadline, each spell on the guide is followed by a detour of half its length."""
        patience, guide = self._steps.patience, self._steps.guide
        number, within = divmod(step, patience + patience // 2 + 1)
        if guide is None or not 0 < patience <= within:
            return self.guide
        if (last := self._detour)[0] != number:
            values = {1: detour(self._stages[0], guide, number)}
            self._detour = last = number, QFunction(self._stages, values, self._pool)
        return last[1]
