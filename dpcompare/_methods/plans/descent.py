"""Improving a batch of paths, and giving them feedback. Each path is improved by itself alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compute.instructions import LANES
from ..._model.noise import quantile
from ..nominal import with_nominal
from .model import PlanningModel
from .passes import follow, spread
from .plan import Plans
from .riccati import best_law

# A step is tried at these shares of its length.
LENGTHS = (1.0, 0.3, 0.07)
# The damping at first, and its factors after a step of each length and after none.
DAMPING, FACTORS = 1.0, (0.2, 1.5, 5.0, 30.0)
# A path that costs less than this needs no more work.
NEGLIGIBLE = 1e-3
# In following a guess, the price of leaving its inputs, beside a price of 1 for its states.
GUESS_STIFFNESS = 0.02
# The feedback's price on leaving the path, and the least share of its range that an input is taken
# to have left.
PULL, LEAST_ROOM = 1.0, 0.005
# The prices suit risks down to this. For a smaller one, paths are planned as if for wider noise.
LEAST_PRICED = 0.01


class Manner(NamedTuple):
    """What a descent trades off, and how long it goes on."""

    effort: float
    """The price of holding every input on a limit for the whole run. It keeps some in reserve."""
    room_price: float
    """The feedback's price on using up the room that an input has left."""
    converged: float
    """A path is done when a whole step gains less than this share of its cost."""
    most_steps: int


@dataclass(frozen=True, eq=False)
class Paths:
    """Arrays as in `passes`. Their first `count` items are paths, and the rest fill the packs.

    `weights` has the weight of a running cost for each path, or no rows if there is none.
    """

    count: int
    states: Floats
    inputs: Floats
    route: Floats
    variances: Floats
    weights: Floats

    def take(self, items: Ints) -> Paths:
        """Some of the paths."""
        arrays = self.states, self.inputs, self.route, self.variances, self.weights
        return Paths(len(items), *(each.take(_filled(items), axis=2) for each in arrays))

    def plans(self, law: Floats, items: Ints) -> Plans:
        """Some of the paths, each with the gains of `law`."""
        states, inputs, gains = (
            np.moveaxis(each, 2, 0)[items] for each in (self.states, self.inputs, law)
        )
        gains = gains.reshape(*inputs.shape, states.shape[2] + 1)[..., :-1]
        return Plans(*map(np.ascontiguousarray, (states, inputs, gains)))


def _filled(items: Ints) -> Ints:
    """An odd number of packs. With an even one, an array's rows would fight over the cache."""
    return np.resize(items, LANES * (math.ceil(len(items) / LANES) | 1))


class Descent:
    """The steps of the search, on the programs of `model`."""

    def __init__(self, model: PlanningModel, manner: Manner) -> None:
        self._model, self._manner, problem = model, manner, model.problem
        self._effort = manner.effort / (problem.horizon * problem.input_set.dimension)
        self._bounds = np.array(problem.input_set.bounds)[..., None]
        noise, n = problem.noise, problem.dimension
        wider = quantile(min(1 - problem.beta, LEAST_PRICED)) / quantile(LEAST_PRICED)
        self._mixing = wider * np.hstack(
            [noise.mixing, np.eye(n)[:, : n * bool(problem.hidden.names)]]
        )
        self._noise = np.zeros((n, n)) if noise.mixing.size else wider**2 * noise.covariance_like

    def begin(self, starts: Floats, states: Floats, inputs: Floats) -> Paths:
        """Paths from the starts that keep near guesses. Those have a start on each row."""
        items = _filled(np.arange(len(starts)))
        starts, states, inputs = (
            np.ascontiguousarray(np.moveaxis(each[items], 0, 2))
            for each in (starts[:, None], states, inputs)
        )
        margins = np.zeros((len(states), self._model.tables.normals.shape[1], len(items)))
        route, weights = np.full_like(margins[:, :1], -1), np.empty((0, 1, len(items)))
        guess = Paths(items.max() + 1, states, inputs, route, margins, weights)
        law = self._law(guess, margins, 1.0, GUESS_STIFFNESS, has_gaps=True)
        return self._followed(guess, law, 1.0, margins, starts)[0]

    def improve(self, paths: Paths, widening: float) -> None:
        """Lower the paths' costs in place, with each margin's deviation widened."""
        scales = 1 / np.sqrt(paths.variances + (widening**2 + 1e-12))
        scales[0] = 1e6  # The start is known exactly.
        own, costs = self._followed(paths, self._no_law(paths), 0.0, scales)
        items, damping = np.arange(paths.count), np.full(len(costs), DAMPING)
        going, most_steps = np.arange(len(costs)) < paths.count, self._manner.most_steps
        for done in range(1, most_steps + 1):
            law, before = self._law(own, scales, 0.0, damping), costs.copy()
            trying, factors = going.copy(), np.full(len(costs), FACTORS[-1])
            for length, factor in zip(LENGTHS, FACTORS, strict=False):
                tried, new = self._followed(own, law, length, scales)
                is_better = trying & (new < costs)
                for name in ("states", "inputs", "route"):
                    np.copyto(getattr(own, name), getattr(tried, name), where=is_better)
                costs[is_better], factors[is_better] = new[is_better], factor
                if not (trying := trying & ~is_better).any():
                    break
            with np.errstate(invalid="ignore"):
                is_flat = (factors < 1) & (before - costs < self._manner.converged * abs(costs))
            damping *= factors
            going &= ~is_flat & (abs(costs) > NEGLIGIBLE) & (done < most_steps)
            if going.sum() <= 0.7 * len(items):
                for name in ("states", "inputs", "route"):
                    getattr(paths, name)[..., items] = getattr(own, name)[..., : len(items)]
                if not len(left := np.flatnonzero(going)):
                    break
                own, items, lanes = own.take(left), items[left], _filled(left)
                scales, costs, damping = scales.take(lanes, axis=2), costs[lanes], damping[lanes]
                going = np.arange(len(lanes)) < len(left)

    def track(self, paths: Paths, widening: float) -> tuple[Floats, Floats, Floats]:
        """A law that follows each path, the risk that it seems to leave, and the least margin.

        It also sets the paths' variances. The feedback cares most for the margins that cost most,
        and spares an input that is near a limit.
        """
        lower, upper = self._bounds
        room = np.minimum(paths.inputs - lower, upper - paths.inputs) / (upper - lower + 1e-300)
        scales = 1 / np.sqrt(paths.variances + (widening**2 + 1e-12))
        stiffness = self._manner.room_price / (room + LEAST_ROOM) ** 2
        law = self._law(paths, scales, PULL, stiffness)
        outlook = np.empty((1, 2, law.shape[2]))
        arrays = law, paths.route, self._noise, self._mixing, self._deviations(paths)
        self._model.run(spread, paths.states, paths.inputs, *arrays, paths.variances, outlook)
        return law, outlook[0, 0, : paths.count], outlook[0, 1, : paths.count]

    def _deviations(self, paths: Paths) -> Floats:
        """Along the paths: those of a noise that varies, and the effects of hidden values."""
        problem, (last, _, count) = self._model.problem, paths.inputs.shape
        if not self._mixing.size:
            return np.empty((last, 0, count))
        x, u = (np.hstack([*np.nan_to_num(each[:last])]).T for each in (paths.states, paths.inputs))
        x, u = problem.transition(0).inside(x), with_nominal(problem, u)
        sizes = problem.noise.deviations_at(x, u)
        if problem.hidden.names:
            sizes = np.hstack([sizes, self._model.hidden_effects(x, u)])
        return np.ascontiguousarray(sizes.reshape(last, count, -1).transpose(0, 2, 1))

    def _quadratics(self, paths: Paths) -> Floats:
        """The running cost along the paths, as `best_law` takes it."""
        return np.empty((0, 1, paths.inputs.shape[2]))

    def _no_law(self, paths: Paths) -> Floats:
        last, m, count = paths.inputs.shape
        return np.zeros((last, m * (paths.states.shape[1] + 1), count))

    def _law(
        self,
        paths: Paths,
        scales: Floats,
        pull: Any,
        stiffness: Any,
        has_gaps: bool = False,
    ) -> Floats:
        last, m, count = paths.inputs.shape
        law = np.empty((last, m * (paths.states.shape[1] + 1), count))
        prices = np.full((1, 1, count), pull, float), np.full((last, m, count), stiffness, float)
        arrays = paths.states, paths.inputs, paths.route, scales
        self._model.run(
            best_law, *arrays, self._effort, *prices, self._quadratics(paths), has_gaps, law
        )
        return law

    def _followed(
        self, paths: Paths, law: Floats, length: float, scales: Floats, starts: Floats | None = None
    ) -> tuple[Paths, Floats]:
        new = [np.empty_like(each) for each in (paths.states, paths.inputs, paths.route)]
        costs = np.empty((1, 1, law.shape[2]))
        arrays = paths.states if starts is None else starts, paths.states, paths.inputs, law
        lengths = np.full_like(costs, length)
        self._model.run(follow, *arrays, lengths, scales, self._effort, paths.weights, *new, costs)
        return Paths(paths.count, new[0], new[1], new[2], paths.variances, paths.weights), costs[
            0, 0
        ]
