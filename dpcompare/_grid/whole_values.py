"""States that take only whole values, as a stock or a queue does, in steps of any size.

Such a state has a node on each of its values, which stands for that value alone. So the mass that
lands on a face is inside, and nothing is blurred. A run that starts between two values may stay
between values, and then has a chance of its own. So there are nodes between them too, and a
successor is read from nodes of its own kind.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats
from .._formula.graph import Formula, apply, clamped, evaluate, substitute, variables
from .._geometry.intervals import Sides, hull, overlap, plus, sides_of
from .._model.dynamics.system import System
from .._model.inputs import InputSet
from .._model.problem import Problem
from .supports import per_problem, supports_of

# A number is whole if it is within this share of a step of being so.
ROUNDING = 1e-9
# No state takes more values than this.
MOST_VALUES = 2**16
# The grid goes on the values if that takes no more nodes than were asked for, or than this. Each
# other axis counts for the second figure.
MOST_NODES, NODES_ELSEWHERE = 2**18, 16
# The states at which the dynamics are tried, and the draws at which the noise is first looked at.
PROBES, DRAWS = 512, 64

# For each state: a whole value less the noise, the step, and the nodes to a step. Or else zeros.
WholeAxes = tuple[tuple[float, float, int], ...]


class WholeValues(NamedTuple):
    """The values `origin + k · steps`, of which each state has about `counts`.

    Other states have the step 0. Where `is_fixed`, all states between two neighbouring values fare
    alike, so one node serves them and no finer grid can gain anything.
    """

    origin: Floats
    steps: Floats
    counts: Floats
    is_fixed: Bools

    def nodes_per_step(self, asked: Sequence[int]) -> list[int]:
        """For each state, an even number that suits the points asked for, or else 0."""
        pairs = np.array(asked, np.float64) // np.maximum(2 * self.counts - 2, 1)
        pairs = np.where(self.is_fixed, 1, np.maximum(pairs, 1))
        return [2 * int(each) for each in pairs * (self.steps > 0)]


def whole_values(problem: Problem, noise: Sides, asked: Sequence[int]) -> WholeValues | None:
    """The values on which to put a grid of `asked` points, for noise in the box `noise`."""
    if problem.noise.gaussian and all(low < high for low, high in noise):
        return None
    for found in _candidates(problem, noise):
        nodes = np.where(found.steps > 0, 2 * found.counts, NODES_ELSEWHERE)
        if nodes.prod() <= MOST_NODES or (nodes <= np.add(asked, 1))[found.steps > 0].all():
            return found
    return None


@per_problem
def _candidates(problem: Problem, noise: Sides) -> list[WholeValues]:
    """Values that the dynamics keep to. The best has the most states, and the sets' faces on it."""
    box = None
    for step, support in enumerate(supports_of(problem, noise)):
        box = hull(box, overlap(support.box, sides_of(problem.safe_set(step).bounds)))
    if box is None:
        return []
    lower, upper = np.transpose(box)
    draws = _discrete_draws(problem, noise, upper - lower)
    if not draws:
        return []
    faces, corner = _faces(problem, box), problem.safe_set(0).bounds[0]
    trials = [
        (0 * lower, faces),
        (np.where(np.isfinite(corner), corner, 0), faces),
        (0 * lower, {}),
    ]
    found = [_Closure(problem, box, draws, origin).closed(marks) for origin, marks in trials]
    return sorted(filter(None, found), key=lambda each: -np.count_nonzero(each.steps))


def _discrete_draws(problem: Problem, noise: Sides, widths: Floats) -> dict[int, Floats]:
    """The values of the noise along each state for which they are evenly spaced, or only one."""
    draws = {state: np.array([low]) for state, (low, high) in enumerate(noise) if low == high}
    if problem.noise.gaussian or problem.transition(0).deviations:
        return draws
    for state, few in enumerate(problem.noise.sample(np.random.default_rng(0), DRAWS).T):
        if state not in draws and _common_step(few - few[0], widths[state]):
            draws[state] = np.unique([*problem.noise.points[:, state], *noise[state]])
    return draws


def _faces(problem: Problem, box: Sides) -> dict[int, list[float]]:
    """Where the faces across each state lie, in the box."""
    faces: dict[int, list[float]] = {
        k: list(each) for k, each in enumerate(problem.periods) if each
    }
    for rule in {problem.goal.rule(step) for step in range((problem.goal.deadline or 0) + 1)}:
        for piece in (each for region in rule.regions for each in region.pieces):
            for row, limit in zip(piece.polytope.A, piece.polytope.b, strict=True):
                state = int(np.abs(row).argmax())
                low, high = box[state]
                if np.count_nonzero(row) == 1 and low <= limit / row[state] <= high:
                    faces.setdefault(state, []).append(limit / row[state])
    return faces


def _common_step(numbers: Floats, width: float) -> float:
    """The largest step of which all are multiples: inf if all are 0, and 0 if it is too small."""
    least, sizes = width / MOST_VALUES, np.abs(numbers[np.isfinite(numbers)])
    sizes = sizes[sizes > ROUNDING * width]
    step = float(sizes.min(initial=math.inf))
    while step >= least > 0:
        multiples = sizes / step
        off = multiples[np.abs(multiples - np.rint(multiples)) > ROUNDING + 1e-12 * multiples]
        if not len(off):
            return step
        parts = Fraction(off.min()).limit_denominator(int(min(step / least, 1e9))).denominator
        step = step / parts if parts > 1 else 0.0
    return 0.0


class _Closure:
    """Tries the dynamics on values through `origin`. Only the states of `draws` can be whole."""

    def __init__(self, problem: Problem, box: Sides, draws: dict[int, Floats], origin: Floats):
        self._problem, self._draws, self._origin = problem, draws, origin
        self._lower, self._upper = np.transpose(box)
        rng = np.random.default_rng(0)
        self._states = rng.uniform(self._lower, self._upper, (PROBES, len(box)))
        self._inputs = problem.plant_inputs.spread(rng.random(PROBES))

    def closed(self, marks: dict[int, list[float]]) -> WholeValues | None:
        """The coarsest values that hold the `marks`, and from which every step leads to another."""
        origin, widths = self._origin, self._upper - self._lower
        steps = np.zeros(len(origin))
        for state, draws in self._draws.items():
            numbers = np.append(draws - draws[0], np.subtract(marks.get(state, []), origin[state]))
            steps[state] = min(_common_step(numbers, widths[state]), 2.0**50)
        while steps.any():
            landed, before = self._landed(self._nearest(steps)), steps.copy()
            for state in np.flatnonzero(steps).tolist():
                own = [steps[state]] if steps[state] < 2.0**50 else []
                numbers = np.append(own, landed[..., state] - origin[state])
                steps[state] = min(_common_step(numbers, widths[state]), steps[state])
            if np.allclose(steps, before, rtol=ROUNDING, atol=0):
                break
        steps[steps == 2.0**50] = 0
        return self._judged(steps) if steps.any() else None

    def _judged(self, steps: Floats) -> WholeValues | None:
        """The values, unless the states on them are better taken as continuous.

        That is so if they do not move, or if no noise is discrete and some are not fixed.
        """
        is_whole, units = steps > 0, np.where(steps > 0, steps, 1.0)
        later = np.clip(self._landed(self._states)[0], self._lower, self._upper)
        is_fixed = np.zeros(len(steps), np.bool_)
        for state in np.flatnonzero(steps).tolist():
            moved = later.copy()
            moved[:, state] = self._halfway(later, steps)[:, state]
            own, other = self._fate(later, steps), self._fate(moved, steps)
            is_fixed[state] = np.allclose(own, other, ROUNDING, ROUNDING * units.min())
        if not any(len(self._draws[state]) > 1 for state in np.flatnonzero(steps).tolist()):
            moves = (later != self._states).any(axis=0)
            if not (is_fixed & moves)[is_whole].all():
                return None
        counts = np.rint((self._upper - self._lower) / units) + 1
        return WholeValues(self._origin, steps, counts, is_fixed)

    def _nearest(self, steps: Floats) -> Floats:
        """The probes, moved to the nearest values that are in the box."""
        units, origin = np.where(steps > 0, steps, 1.0), self._origin
        first = np.ceil((self._lower - origin) / units - ROUNDING)
        last = np.floor((self._upper - origin) / units + ROUNDING)
        nearest = origin + units * np.clip(np.rint((self._states - origin) / units), first, last)
        return np.asarray(
            np.clip(np.where(steps > 0, nearest, self._states), self._lower, self._upper)
        )

    def _landed(self, states: Floats) -> Floats:
        """The next states under each system, with one draw of any noise that is discrete."""
        draw = [self._draws.get(state, [0.0])[0] for state in range(states.shape[1])]
        systems = self._problem.systems
        return np.array([each.quick_step(states, self._inputs) + draw for each in systems])

    def _halfway(self, states: Floats, steps: Floats) -> Floats:
        """The states, with each entry that lies between two values moved to their middle."""
        x, axes = variables("x", len(steps)), zip(self._origin, steps, strict=True)
        return evaluate([_snapped(y, *axis, 2) for y, axis in zip(x, axes, strict=True)], x=states)

    def _fate(self, states: Floats, steps: Floats) -> Floats:
        """All that matters of some states: how the rules read them, and where they go."""
        goal, states = self._problem.goal, np.clip(states, self._lower, self._upper)
        rules = dict.fromkeys(map(goal.rule, range((goal.deadline or 0) + 1)))
        read = [region.holds(states) for rule in rules for region in rule.regions]
        sizes = self._problem.noise.deviations_at(states, self._inputs)
        landed = [self._halfway(each, steps) for each in self._landed(states)]
        return np.column_stack([*read, *landed, sizes])


def _snapped(value: Formula, origin: float, step: float, nodes: int) -> Formula:
    """The nearest whole value if it is that close, and else one among the nodes between two."""
    if not step:
        return value
    place = (value - origin) / step
    nearest, below = apply("floor", place + 0.5), apply("floor", place)
    between = below + clamped(place - below, 1 / nodes, 1 - 1 / nodes)
    place = apply("if_less", apply("abs", place - nearest), 10 * ROUNDING, nearest, between)
    return apply("if_less", apply("abs", value), math.inf, origin + step * place, value)


@dataclass(frozen=True, eq=False)
class SnappedSystem(System):
    """A system whose next states are read from nodes of their own kind."""

    system: System
    axes: WholeAxes

    def __post_init__(self) -> None:
        for name in ("states", "inputs", "reading"):
            object.__setattr__(self, name, getattr(self.system, name))

    @cached_property
    def _snapping(self) -> list[Formula]:
        x = variables("x", self.states)
        return [_snapped(value, *axis) for value, axis in zip(x, self.axes, strict=True)]

    def step(self, x: Floats, u: Floats) -> Floats:
        return evaluate(self._snapping, x=self.system.quick_step(x, u))

    def image(self, box: Sides, inputs: InputSet) -> Sides:
        return plus(self.system.image(box, inputs), tuple((-h, h) for _, h, _ in self.axes))

    @property
    def formulas(self) -> tuple[Formula, ...] | None:
        if (own := self.system.formulas) is None:
            return None
        x = variables("x", self.states)
        return tuple(substitute(self._snapping, dict(zip(x, own, strict=True))))

    @property
    def features(self) -> frozenset[str]:
        return self.system.features

    @property
    def call_cost(self) -> float:
        return self.system.call_cost
