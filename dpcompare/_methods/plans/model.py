"""A problem as the kernels see it: programs for its dynamics and its margins, step by step."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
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
from ..._model.goal.rules import WON
from ..._model.problem import Problem
from ..._model.transition import Transition
from ..._simulation.set_formulas import wrapped
from ..nominal import at_nominal, box_of, step_formulas, with_nominal
from .routes import Move, margins_of, moves_by_step

# An uncertain value can push one way for long, and counts as noise of this many times its size.
PERSISTENCE = 1.2
# Derivatives by differences move each variable by this share of its range.
NUDGE = 1e-6
# Past this many operations, exact derivatives take too long to compile.
MOST_OPERATIONS = 40_000
# A derivative that is larger than this, or undefined, is taken to be 0.
STEEPEST = 1e30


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
    """`box` has the corners of the states' ranges, and `moves` those of each step.

    The program for a step's margins gives a running `cost` after them, if there is one.
    """

    def __init__(self, problem: Problem, cost: Formula | None = None) -> None:
        self.problem, self.box = problem, box_of(problem)
        self._costs = [] if cost is None else [cost]
        self.moves = moves_by_step(problem, self.box)
        self._x, inputs = variables("x", problem.dimension), problem.input_set
        self._u = variables("u", inputs.dimension)
        lower, upper = np.hstack([self.box, inputs.bounds])
        periods = problem.period_lengths.tolist()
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

    def hidden_effects(self, states: Floats, inputs: Floats) -> Floats:
        """For each row, the deviation of a noise that does as much harm as the hidden values."""
        hidden, (lower, upper) = self.problem.hidden, self.problem.plant_inputs.bounds
        system, squares = self.problem.system_at(0), np.zeros(states.shape)
        step = self._first_step

        def ends(shift: Floats) -> Floats:
            tried = np.clip(inputs + shift, lower, upper)
            return evaluate(step, x=states, u=tried) if step else system.quick_step(states, tried)

        shifts = np.diag(np.append(np.zeros(len(self._u)), hidden.sizes))[len(self._u) :]
        for place, shift in enumerate(shifts):
            effect = np.nan_to_num(ends(shift) - ends(-shift), posinf=0, neginf=0) / 2
            squares += (effect * (PERSISTENCE if place < hidden.uncertain else 1.0)) ** 2
        return np.sqrt(squares)

    @cached_property
    def _first_step(self) -> Sequence[Formula] | None:
        return step_formulas(self.problem, self.problem.transition(0))

    def _dynamics(self, transition: Transition) -> tuple[Sequence[Program], Ints]:
        """The programs for a step without noise and for its derivatives, and where those are."""
        problem, arguments = self.problem, (*self._x, *self._u)
        n, size = len(self._x), len(arguments)
        if (step := step_formulas(problem, transition)) is None:
            following = partial(self._following, transition)
            move: Program = PythonProgram(lambda rows: problem.wrap(following(rows)), size, n)
        else:
            step = at_nominal(problem, step)
            move = FormulaProgram(arguments, list(map(wrapped, step, problem.periods)))
            columns = [derivatives(step, each) for each in arguments]
            if len(in_order(each for column in columns for each in column)) <= MOST_OPERATIONS:
                slopes, places = _sparse(arguments, (), columns)
                return (move, slopes), places
            following = partial(_evaluated, step)
        places = np.dstack(np.broadcast_arrays(range(n), size + np.arange(size * n).reshape(-1, n)))
        return (move, PythonProgram(partial(self._differences, following), size, size * n)), places

    def _following(self, transition: Transition, rows: Floats) -> Floats:
        n, rows = len(self._x), np.nan_to_num(rows)
        inputs = with_nominal(self.problem, np.clip(rows[:, n:], *self.problem.input_set.bounds))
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
        return (FormulaProgram(arguments, [*margins, *self._costs]), normals), places, table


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
