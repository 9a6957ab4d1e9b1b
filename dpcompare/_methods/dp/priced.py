"""The fast scheme with a running cost, for a controller that trades that cost against its risk.

A run that fails pays a price, and the `ceiling` of the cost for each step that was left. So an
early end saves it nothing. The stored number is what a run saves beside failing at once, as a
share of the most that it could. It is then 0 off the grid and at most 1, as a probability is.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, Ints, as_points, spread_points, unbatch
from ..._compute.compiler import Bindings
from ..._compute.machine import Pool
from ..._formula.graph import Formula, constant, evaluate, variable
from ..._grid.backward import per_step
from ..._grid.counts import input_counts, tail_of
from ..._grid.discretisation import Discretisation
from ..._grid.lattice import Grid
from ..._grid.reduction import Objective
from ..._grid.successors import Dynamics
from ..._grid.supports import safe_boxes
from ..._model.controller import Controller, PolicyController
from ..._model.goal.rules import WON
from ..._model.modes import ModeMemory
from ..._model.problem import Problem
from ..._model.transition import SUCCESSOR, Transition
from .adversary import Attacked
from .fast import FastBlock, FastStage
from .q_function import QFunction

# The points on each input axis, by the number of axes. A cost needs more of them than safety does.
INPUT_POINTS = {1: 41, 2: 15, 3: 7}
# Rough nanoseconds for a solve at an effort of 1, and the most points on a state's axis.
SOLVE_WORK, MOST_POINTS = 2.5e8, 400
# The states at which the range of the cost is looked for.
PROBES = 1024


@dataclass(frozen=True, eq=False)
class _Charged(Transition):
    """Its successors have the step's cost as their last entry."""

    cost: Formula = field(default_factory=lambda: constant(0))

    def successors(self, states: Floats, inputs: Floats) -> Floats:
        costs = evaluate([self.cost], x=self.inside(states), u=inputs)
        return np.hstack([super().successors(states, inputs), np.nan_to_num(costs, nan=1e300)])


class _ChargedDynamics(Dynamics):
    transition: _Charged

    @cached_property
    def distinct(self) -> Ints:
        """Inputs with the same effect may differ in cost."""
        return np.arange(len(self.inputs))

    def _formulas(self) -> tuple[Formula, ...] | None:
        own = super()._formulas()
        return own and (*own, self.transition.cost)


class PricedStage(FastStage):
    """A step saves `ceiling` less its cost, in units of `scale`."""

    def __init__(self, ceiling: float, scale: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.ceiling, self.scale, own = ceiling, scale, self.dynamics.transition
        cost = self.discretisation.problem.running_cost
        assert cost is not None
        charged = _Charged(own.system, own.noise, own.bounds, own.hidden, cost=cost)
        self.charged = _ChargedDynamics(charged, self.dynamics.inputs, self.dynamics.cases)

    def block(self, part: Grid, window: Grid) -> PricedBlock:
        return PricedBlock(self, part, window)


class PricedBlock(FastBlock):
    """A priced stage's work on its grid."""

    stage: PricedStage

    def __init__(self, stage: PricedStage, part: Grid, window: Grid) -> None:
        super().__init__(stage, part, window)
        self.dynamics = copy.copy(stage.charged)

    def objective(self, following: Floats, mode: int, pool: Pool) -> tuple[Objective, Bindings]:
        later, bindings = super().objective(following, mode, pool)
        place = self.dynamics.system.states + self.dynamics.transition.deviations
        saved = (variable("saving", 0) - variable(SUCCESSOR, place)) * variable("saving", 1)
        saving = [self.stage.ceiling, 1 / self.stage.scale]
        return Objective(later.rank + saved, later.rank + saved), {**bindings, "saving": saving}

    def back(self, following: Floats, won: float, pool: Pool) -> Floats:
        """This step's array from the next one's, where a run that wins now gets `won`."""
        onward = [
            self.dynamics.best(*self.objective(self.cut(following), mode, pool), self.part, pool)[0]
            for mode in range(self.stage.modes)
        ]
        values = np.zeros((len(onward), *self.part.shape))
        for row, ends in zip(values, self._shares, strict=True):
            for end, share in ends.items():
                row += share * (won if end == WON else onward[end])
        return np.nan_to_num(values).clip(0, 1)


class PricedPolicy:
    """`policy(points, step)` for one price. Under a task it takes `modes` as the DP's does."""

    def __init__(self, problem: Problem, q_function: QFunction) -> None:
        self.problem, self._q_function, self._memory = problem, q_function, ModeMemory(problem)

    def __call__(self, points: ArrayLike, step: int, modes: ArrayLike | None = None) -> Any:
        states, single = as_points(points, self.problem.dimension)
        states, step = self.problem.wrap(states), self.problem.check_step(step)
        rows = self._q_function.best(states, step, self._memory.modes(states, step, modes))[1]
        return unbatch(self._q_function.stages[step].dynamics.inputs[rows], single)

    def under_attack(self) -> Controller:
        """Internal. The policy, against the uncertain values that are worst for it."""
        own = PolicyController(self, self.problem.input_set, self.problem.task is not None)
        worst = self._q_function.worst
        return Attacked(own, lambda now, inputs, step: worst(now.states, inputs, step, now.modes))


class PricedGrid:
    """The policies of a problem with a cost and a deadline. They serve every start.

    `affordable` is the points on each axis that the work allows, and it takes `fewest` at least.
    """

    method, together = "dp", 1

    def __init__(self, problem: Problem, fewest: int, effort: float, threads: int | None) -> None:
        n, allowed = problem.dimension, problem.input_set
        ticks = input_counts(problem, INPUT_POINTS.get(allowed.dimension))
        layout = Discretisation.of(problem, ticks, tail_of(problem))
        if allowed.values is None:  # Fuel is saved by an input of exactly 0.
            idle = allowed.clipped(np.zeros((1, allowed.dimension)))
            layout = replace(layout, inputs=np.vstack([idle, layout.inputs]))
        dynamics = Dynamics(problem.transition(0), layout.inputs, layout.cases)
        node_work = problem.horizon * problem.goal.modes * (dynamics.cost + dynamics.tried * 2**n)
        self.affordable = int((effort * SOLVE_WORK / node_work) ** (1 / n))
        self._counts = [min(max(self.affordable, fewest), MOST_POINTS)] * n
        self.problem, self._layout, self._pool = problem, layout, Pool.of(threads).quiet

    def policies(self, start: Floats, prices: Sequence[float]) -> list[PricedPolicy]:
        """The policy for each price on failure."""
        return list(map(self._solve, prices))

    def _solve(self, price: float) -> PricedPolicy:
        (floor, ceiling), last = self._range, self.problem.horizon
        scale = price + last * (ceiling - floor)
        stages = per_step(
            self.problem, self._grids, partial(PricedStage, ceiling, scale, self._layout)
        )
        values = {last: price / scale * stages[-1].final(stages[-1].following)}
        block = stages[-1].block(stages[-1].grid, stages[-1].window)
        for step in range(last - 1, 0, -1):
            if (stage := stages[step]) is not block.stage:
                block = stage.block(stage.grid, stage.window)
            won = (price + (last - step) * ceiling) / scale
            values[step] = block.back(values[step + 1], won, self._pool)
        return PricedPolicy(self.problem, QFunction(stages, values, self._pool))

    @cached_property
    def _grids(self) -> list[Grid]:
        return self._layout.grids(self._counts)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The least and the most that a step costs. One after a win costs 0."""
        assert self.problem.running_cost is not None
        boxes, inputs = np.array(safe_boxes(self.problem)), self._layout.inputs
        lower, upper = boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)
        # Stretched past the box and cut back, so that many lie on its faces and corners.
        shares = np.clip(1.5 * spread_points(PROBES, len(lower)) - 0.25, 0, 1)
        states = (lower + shares * (upper - lower)).repeat(len(inputs), 0)
        costs = evaluate([self.problem.running_cost], x=states, u=np.tile(inputs, (PROBES, 1)))
        costs = costs[np.isfinite(costs)]
        return float(costs.min(initial=0.0)), float(costs.max(initial=0.0))
