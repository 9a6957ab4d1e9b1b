"""A problem as the kernels see it: programs for its dynamics and its margins, step by step."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._compute.programs import FormulaProgram, Program, PythonProgram, check
from ..._formula.graph import (
    Formula,
    apply,
    constant,
    derivatives,
    evaluate,
    in_order,
    substitute,
    variables,
)
from ..._geometry.intervals import sides_of
from ..._model.dynamics.flow import Flow
from ..._model.dynamics.system import System
from ..._model.goal.rules import WON
from ..._model.inputs import spread_pairs
from ..._model.problem import Problem
from ..._model.transition import Transition
from ..._simulation.set_formulas import wrapped
from .routes import Move, margins_of, moves_by_step

# Paths are planned with a flow's fewest steps whose error, at most of these states, is within this
# share of the noise's width or of the state's range. The feedback and the judge see to the rest.
CHECKED, MOST_OF_THEM, OF_NOISE, OF_RANGE = 256, 0.9, 0.1, 1e-5
# Derivatives by differences move each variable by this share of its range.
NUDGE = 1e-6
# Past this many operations, exact derivatives take too long to compile.
MOST_OPERATIONS = 40_000
# A derivative that is larger than this, or undefined, is taken to be 0.
STEEPEST = 1e30
# Where no set limits a state, its range is this many times the noise of a whole run.
NOISE_RANGE = 50


class Tables(NamedTuple):
    """The first axis of each of the first five arrays is the step. Lists are filled up with −1.

    A sparse vector is a list of pairs: a place in the vector, and a row of a program's array.
    """

    programs: Ints
    """The handles for the next state, its derivatives, the margins, and their derivatives."""
    slopes: Ints
    """For each state and input, the next state's derivative by it, as a sparse vector."""
    normals: Ints
    """For each margin, its gradient by the states and the inputs, as a sparse vector."""
    moves: Ints
    """For each move: its mode, the following one, and then the numbers of its margins."""
    counts: Ints
    """The numbers of margins and of moves."""
    limits: Floats
    """For each state and input: the lower and the upper side of its range, and its period or 0."""
    modes: int
    """Success is the mode with this number."""
    rows: int
    """The most rows that a program takes."""


class PlanningModel:
    """`box` has the corners of the states' ranges, and `moves` those of each step."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.box = problem, box_of(problem)
        self.moves = moves_by_step(problem, self.box)
        self._x, inputs = variables("x", problem.dimension), problem.input_set
        self._u = variables("u", inputs.dimension)
        lower, upper = np.hstack([self.box, inputs.bounds])
        periods = [each[1] - each[0] if each else 0.0 for each in problem.periods]
        limits = np.array([lower, upper, periods + [0.0] * len(self._u)])
        self._sides = np.where(upper > lower, upper - lower, 1.0)

        last, modes = problem.horizon, problem.goal.modes
        dynamics_of, margins_for = cache(self._dynamics), cache(self._margins)
        dynamics = [dynamics_of(problem.transition(min(k, last - 1))) for k in range(last + 1)]
        on_inputs = self._input_margins()
        margins = [
            margins_for(tuple(moves), on_inputs * (step < last))
            for step, moves in enumerate(self.moves)
        ]
        programs = [(*one[0], *other[0]) for one, other in zip(dynamics, margins, strict=True)]
        self.programs = list(dict.fromkeys(each for row in programs for each in row))
        self.is_compiled = all(each.is_compiled for each in self.programs)
        self.path_size = last * len(self._x) * (len(self._u) + 2)
        """About how many numbers a path and its law fill."""
        self.tables = Tables(
            np.array([[each.handle for each in row] for row in programs]),
            _stacked([each[1] for each in dynamics]),
            _stacked([each[1] for each in margins]),
            _stacked([each[2] for each in margins]),
            np.array([[len(each[1]), len(each[2])] for each in margins]),
            limits,
            modes,
            max(each.rows for each in self.programs),
        )

    def run(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Call a kernel with the tables, and raise any error of the user's dynamics."""
        kernel(self.tables, *arguments)
        check(self.programs)

    def _dynamics(self, transition: Transition) -> tuple[Sequence[Program], Ints]:
        """The programs for a step without noise and for its derivatives, and where those are."""
        problem, arguments = self.problem, (*self._x, *self._u)
        n, size = len(self._x), len(arguments)
        if (step := self._step_formulas(transition)) is None:
            following = partial(self._following, transition)
            move: Program = PythonProgram(lambda rows: problem.wrap(following(rows)), size, n)
        else:
            move = FormulaProgram(arguments, list(map(wrapped, step, problem.periods)))
            columns = [derivatives(step, each) for each in arguments]
            if len(in_order(each for column in columns for each in column)) <= MOST_OPERATIONS:
                slopes, places = _sparse(arguments, (), columns)
                return (move, slopes), places
            following = partial(_evaluated, step)
        places = np.dstack(np.broadcast_arrays(range(n), size + np.arange(size * n).reshape(-1, n)))
        return (move, PythonProgram(partial(self._differences, following), size, size * n)), places

    def _step_formulas(self, transition: Transition) -> list[Formula] | None:
        """`Transition.successors`, with the noise at its centre."""
        system, centre = transition.system, self.problem.noise.centre.tolist()
        if (step := self._rough_formulas(system)) is None:
            return None
        if system.affine is None:
            sides = zip(self._x, *transition.box.tolist(), self.problem.periods, strict=True)
            inside = {
                x: x if period else apply("min", apply("max", x, low), high)
                for x, low, high, period in sides
            }
            step = [
                f + (x - inside[x]) for f, x in zip(substitute(step, inside), inside, strict=True)
            ]
        return [each + shift for each, shift in zip(step, centre, strict=True)]

    def _rough_formulas(self, system: System) -> Sequence[Formula] | None:
        flow = getattr(system, "f", None)
        if not isinstance(flow, Flow) or (rates := flow.rate.formulas) is None:
            return system.formulas
        x, u = spread_pairs(sides_of((self.box[0], self.box[1])), self.problem.input_set, CHECKED)
        widths, exact = self.problem.noise.widest(x, u).widths, flow.unchecked(x, u)
        allowed, steps = np.maximum(OF_NOISE * widths, OF_RANGE * self._sides[: len(rates)]), 1
        while (rough := flow.unrolled(rates, steps)) is not None:
            with np.errstate(invalid="ignore"):
                is_close = (np.abs(evaluate(rough, x=x, u=u) - exact) <= allowed).all(axis=1)
            if is_close.mean() >= MOST_OF_THEM:
                break
            steps *= 2
        return rough

    def _following(self, transition: Transition, rows: Floats) -> Floats:
        n, rows = len(self._x), np.nan_to_num(rows)
        inputs = np.clip(rows[:, n:], *self.problem.input_set.bounds)
        return transition.successors(rows[:, :n], inputs)[:, :n] + transition.noise.centre

    def _differences(self, following: Callable[[Floats], Floats], rows: Floats) -> Floats:
        """Each variable is nudged toward the middle of its range, where the model is defined."""
        size, middle = rows.shape[1], self.tables.limits[:2].mean(axis=0)
        nudges = np.where(rows > middle, -NUDGE, NUDGE) * self._sides
        tried = rows[:, None] + np.eye(size + 1, size) * nudges[:, None]
        ends = following(tried.reshape(-1, size)).reshape(len(rows), size + 1, -1)
        with np.errstate(all="ignore"):
            slopes = ((ends[:, :-1] - ends[:, -1:]) / nudges[..., None]).reshape(len(rows), -1)
        return np.where(np.abs(slopes) < STEEPEST, slopes, 0.0)

    def _input_margins(self) -> tuple[Formula, ...]:
        """The passes keep to the inputs' box by themselves. Any other limit is a margin."""
        (piece,), n = self.problem.input_set.pieces, len(self._x)
        slanted = np.flatnonzero(np.count_nonzero(piece.polytope.A, axis=1) > 1)
        lower = self.problem.input_set.bounds[0]
        margins = margins_of(piece, np.array([lower, lower + self._sides[n:]]), slanted)
        renamed = dict(zip(variables("x", len(self._u)), self._u, strict=True))
        return tuple(substitute(margins, renamed))

    def _margins(
        self, moves: Sequence[Move], on_inputs: tuple[Formula, ...]
    ) -> tuple[Sequence[Program], Ints, Ints]:
        """The programs for the margins and for their gradients, where those are, and the moves."""
        needs = [move.margins + on_inputs * (move.following != WON) for move in moves]
        margins = list(dict.fromkeys(each for row in needs for each in row)) or [constant(1)]
        numbers, arguments = {each: i for i, each in enumerate(margins)}, (*self._x, *self._u)
        gradients = zip(*(derivatives(margins, each) for each in arguments), strict=True)
        normals, places = _sparse(arguments, margins, list(gradients))
        won = self.problem.goal.modes
        rows = [
            np.array(
                [
                    move.mode,
                    won if move.following == WON else move.following,
                    *map(numbers.get, row),
                ]
            )
            for move, row in zip(moves, needs, strict=True)
        ]
        table = _stacked(rows) if rows else np.empty((0, 2), np.int64)
        return (FormulaProgram(arguments, margins), normals), places, table


def box_of(problem: Problem) -> Floats:
    """The box around the safe sets. An open side lies past all other sets, and past the noise."""
    safe = np.array([problem.safe_set(step).bounds for step in range(problem.horizon)])
    box = np.array([safe[:, 0].min(axis=0), safe[:, 1].max(axis=0)])
    if np.isfinite(box).all() and (box[0] < box[1]).all():
        return box
    sets = [problem.target_set, *problem.region_sets.values(), *(o[0] for o in problem.obstacles)]
    sides = np.vstack([box, *(piece.bounds for each in sets for piece in each.pieces)])
    known = np.ma.masked_invalid(sides)
    lower, upper = known.min(axis=0).filled(0.0), known.max(axis=0).filled(0.0)
    pairs = spread_pairs(sides_of((lower, upper)), problem.input_set, CHECKED)
    noise = NOISE_RANGE * problem.noise.widest(*pairs).widths * problem.horizon**0.5
    reach = np.maximum(upper - lower, noise)
    reach[reach == 0] = 1.0
    is_given = np.isfinite(box) & (box[0] < box[1])
    return np.where(is_given, box, [lower - reach, upper + reach])


def _evaluated(step: Sequence[Formula], rows: Floats) -> Floats:
    return evaluate(step, x=rows[:, : len(step)], u=rows[:, len(step) :])


def _sparse(
    arguments: Sequence[Formula], first: Sequence[Formula], vectors: Sequence[Sequence[Formula]]
) -> tuple[Program, Ints]:
    """A program for the `first` results and for the vectors' entries, and each vector's list."""
    zero = constant(0)
    entries = dict.fromkeys(each for vector in vectors for each in vector if each is not zero)
    rows = {each: row for row, each in enumerate(entries, len(arguments) + len(first))}
    lists = [[(i, rows[e]) for i, e in enumerate(vector) if e is not zero] for vector in vectors]
    tamed = [apply("if_less", apply("abs", each), STEEPEST, each, 0) for each in entries]
    places = _stacked([np.array(each, np.int64).reshape(-1, 2) for each in lists])
    return FormulaProgram(arguments, [*first, *tamed] or [zero]), places


def _stacked(arrays: Sequence[Ints]) -> Ints:
    stack = np.full((len(arrays), *np.max([each.shape for each in arrays], axis=0)), -1)
    for place, each in zip(stack, arrays, strict=True):
        place[tuple(map(slice, each.shape))] = each
    return stack
