"""Plans that trade a running cost against their risk. Each lane of a batch has its own price.

The cost, divided by the price on failure, is added to the prices of the margins. It shapes the
feedback as well as the path, so with no limit near, a quadratic cost gives the LQR's gains.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._compute.machine import Pool
from ..._formula.graph import Formula, apply, derivatives, evaluate, fold, rebuilt, variables
from ..._geometry.intervals import sides_of
from ..._model.inputs import spread_pairs
from ..._model.problem import Problem
from ..nominal import box_of
from .descent import Descent, Manner, Paths
from .model import PlanningModel
from .plan import PlanPolicy, Plans
from .planner import Attempt, PathPlanner

MANNER = Manner(effort=0.01, room_price=0.003, converged=1e-4, most_steps=20)
# The widening of each stage. In the last ones, the path and its feedback settle on each other.
WIDENINGS = (0.06, 0.02, 0.006, 0.002, *[0.0] * 6)
# A kink is rounded over this share of the size of its argument, which is tried at so many points.
ROUNDING, PROBES = 0.02, 256
# The sketches from which a first plan is sought, where the run has made no plans.
SKETCHES = 8


class PricedPlans:
    """The plans of a problem with a cost. `planner` is the run's own, if it has one."""

    method, together = "plans", 8

    def __init__(self, problem: Problem, planner: PathPlanner | None, seed: int) -> None:
        n, m, last = problem.dimension, problem.input_set.dimension, problem.horizon
        known = np.empty((0, last + 1, n)), np.empty((0, last, m))
        # A first guess need not be shown to reach a β that takes many runs.
        easier = replace(problem, beta=min(problem.beta, 0.99))
        attempts = list(map(Attempt, range(SKETCHES)))
        self.problem, self._planner = problem, planner or PathPlanner(easier, seed, known, attempts)
        cost = _rounded(problem)
        self._descent = _PricedDescent(PlanningModel(problem, cost), cost)
        self._first: dict[bytes, Plans] = {}

    def policies(self, start: Floats, prices: Sequence[float]) -> list[PlanPolicy]:
        """The plan from `start` for each price on failure."""
        start, lanes = self.problem.wrap(start[None]), np.arange(len(prices))
        if (key := start.tobytes()) not in self._first:
            self._first = {key: self._planner.search(start, Pool()).plans}
        first, descent = self._first[key][0 * lanes], self._descent
        paths = descent.begin(first.states[:, 0], first.states, first.inputs)
        paths = replace(paths, weights=1 / np.resize(prices, (1, 1, paths.states.shape[2])))
        for widening in WIDENINGS:
            descent.improve(paths, widening)
            before = paths.variances.copy()
            law = descent.track(paths, widening)[0]
            # Whole steps would swing between tight feedback and none.
            np.copyto(paths.variances, np.sqrt(before * abs(paths.variances)), where=before > 0)
        plans = paths.plans(np.nan_to_num(law), lanes)
        return [PlanPolicy(self.problem, plans[[lane]]) for lane in lanes]


class _PricedDescent(Descent):
    def __init__(self, model: PlanningModel, cost: Formula) -> None:
        super().__init__(model, MANNER)
        problem = model.problem
        both = *variables("x", problem.dimension), *variables("u", problem.input_set.dimension)
        slopes = [derivatives([cost], each)[0] for each in both]
        self._terms = [
            term for i, each in enumerate(both) for term in (*derivatives(slopes, each), slopes[i])
        ]
        sides = model.tables.limits[1] - model.tables.limits[0]
        self._areas = np.outer(*[np.where(sides > 0, sides, 1.0)] * 2)

    def _quadratics(self, paths: Paths) -> Floats:
        if not len(paths.weights):
            return super()._quadratics(paths)
        (last, _, count), size, tables = paths.inputs.shape, len(self._areas), self._model.tables
        x, u = (np.hstack([*each[:last]]).T for each in (paths.states, paths.inputs))
        terms = np.nan_to_num(evaluate(self._terms, x=x, u=u), posinf=0, neginf=0)
        terms = terms.reshape(-1, size, size + 1)
        # Directions in which the cost bends down count as flat.
        bends, axes = np.linalg.eigh(terms[..., :size] * self._areas)
        terms[..., :size] = (axes * bends.clip(0)[:, None]) @ axes.swapaxes(1, 2) / self._areas
        moves = paths.route[:last, 0].astype(np.int64)
        goes_on = (moves >= 0) & (tables.moves[np.arange(last)[:, None], moves, 1] != tables.modes)
        terms = terms.reshape(last, count, -1) * (goes_on * paths.weights[0])[..., None]
        return np.ascontiguousarray(terms.transpose(0, 2, 1))


def _rounded(problem: Problem) -> Formula:
    """The cost with its kinks rounded, so that it has a curvature where a plan comes to rest."""
    assert problem.running_cost is not None
    x, u = spread_pairs(sides_of((*box_of(problem),)), problem.input_set, PROBES)

    def usual(part: Formula) -> float:
        return float(np.abs(np.nan_to_num(evaluate([part], x=x, u=u))).mean())

    def root(square: Formula) -> Formula:
        return apply("sqrt", square + ROUNDING**2 * usual(square))

    def visit(node: Formula, *parts: Formula) -> Formula:
        if node.operation in ("abs", "hypot"):
            return root(sum((each**2 for each in parts[1:]), parts[0] ** 2))
        if node.operation in ("max", "min"):
            gap = root((parts[0] - parts[1]) ** 2)
            return (parts[0] + parts[1] + (gap if node.operation == "max" else -gap)) / 2
        return root(parts[0]) if node.operation == "sqrt" else rebuilt(node, parts)

    return fold([problem.running_cost], visit)[0]
