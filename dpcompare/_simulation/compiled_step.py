"""One step of one run as formulas: read the state, steer, draw the noise, and move.

It says again what `plain.moments` does. Where that would raise an error or drop a run, the run ends
as `UNSETTLED` here, and is left to it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._compute.codegen import TURN
from .._formula.graph import (
    Formula,
    apply,
    constant,
    substitute,
    two_sides,
    variable,
    variables,
    weighted_sum,
)
from .._geometry.boxes import forgiving_bounds
from .._geometry.tolerances import MEMBERSHIP
from .._model.controller import MEMORY, Controller
from .._model.goal.rules import Rule
from .._model.noise import Noise
from .._model.problem import Problem
from .._model.sets.state_set import Piece, StateSet
from .._model.transition import DRAW
from .draws import UNSETTLED, normal_count

# A run's mode, and its source of noise: the bits of its stream, or else where its draws begin.
MODE, SOURCE = variable("mode"), variable("source")
# A rule's table; the draws of some steps; how many of them a step has, and the first of the steps.
TABLE, DRAWN, STRIDE, FIRST = variables("given", 4)
# The coefficients of log((1 + s) / (1 − s)) in s, s³ and so on. They are enough for |s| < 0.18.
_LOG = [2 / (2 * k + 1) for k in range(10)]
# Those of the sine and the cosine, for angles up to a quarter turn.
_SINE, _COSINE = ([(-1) ** k / math.factorial(2 * k + odd) for k in range(11)] for odd in (1, 0))


def step_formulas(
    problem: Problem, controller: Controller, step: int
) -> dict[Formula, Formula] | None:
    """The next value of the mode, the source, each state and each memory, in that order."""
    # A copy traces again, since a Python function may read a global that has changed.
    moved = replace(problem.transition(step)).next_formulas
    if moved is None or controller.formulas is None:
        return None
    inputs, memory = controller.formulas.inputs, controller.formulas.memory
    states, draws = variables("x", problem.dimension), _draws(problem.noise)
    known = (*variables("u", len(inputs)), *variables(DRAW, len(draws)))
    moved = tuple(substitute(moved, dict(zip(known, (*inputs, *draws), strict=True))))

    read = _after(problem.goal.rule(step))
    size = sum((apply("abs", each) for each in (*moved, *controller.wanted)), constant(0))
    mode = apply("if_less", size, math.inf, read, UNSETTLED)
    if inputs and controller is not problem.given:
        allowed = substitute(
            [_holds(problem.input_set)], dict(zip(variables("x", len(inputs)), inputs, strict=True))
        )
        mode = apply("if_less", 0, allowed[0], mode, UNSETTLED)
    mode = apply("if_less", read, 0, read, mode)

    # A run that has ended stays where it is, since huge and tiny numbers are slow to work with.
    olds = (*states, *variables(MEMORY, len(memory)))
    pairs = zip(olds, (*map(_wrapped, moved, problem.periods), *memory), strict=True)
    kept = {old: apply("if_less", mode, 0, old, new) for old, new in pairs}
    return {MODE: mode, SOURCE: SOURCE} | kept


def _after(rule: Rule) -> Formula:
    """`rule.after`, which leaves a run that has ended as it is."""
    bits = [_holds(region) for region in rule.regions]
    column = weighted_sum([2**bit for bit in range(len(bits))], bits)
    entry = apply("max", MODE, 0) * rule.table.shape[1] + column
    return apply("if_less", MODE, 0, MODE, apply("lookup", TABLE, entry))


def _holds(region: StateSet) -> Formula:
    """1 where `region.holds` a finite state, and 0 elsewhere."""
    pieces = sum(map(_in_piece, region.pieces), constant(0))
    return apply("min", pieces, 1) if len(region.pieces) > 1 else pieces


def _in_piece(piece: Piece) -> Formula:
    polytope, inside = piece.polytope, constant(1)
    states = variables("x", polytope.dimension)
    if polytope.is_box:
        for x, low, high in zip(
            states, *forgiving_bounds(polytope.bounds, polytope.leeways), strict=True
        ):
            inside = apply("if_less", x, low, 0, apply("if_less", high, x, 0, inside))
    else:
        sizes = [apply("abs", x) for x in states]
        shares = np.broadcast_to(polytope.leeways, len(polytope.b))
        for row, limit, share in zip(polytope.A, polytope.b, shares, strict=True):
            rounding = share * (weighted_sum(np.abs(row), sizes) + abs(limit))
            inside = apply("if_less", rounding + limit, weighted_sum(row, states), 0, inside)
    for left, right in map(two_sides, piece.curves):
        most = right + 2 * MEMBERSHIP * apply("abs", right)
        if_defined = apply("if_less", -1, apply("abs", left) + apply("abs", most), inside, 0)
        inside = apply("if_less", most, left, 0, if_defined)
    return inside


def _wrapped(x: Formula, period: tuple[float, float] | None) -> Formula:
    if period is None:
        return x
    low, high = period
    turned = x - (high - low) * apply("floor", (x - low) / (high - low))
    turned = apply("min", apply("max", turned, low), high)
    return apply("if_less", x, low, turned, apply("if_less", high, x, turned, x))


def _draws(noise: Noise) -> Sequence[Formula]:
    """What `Draws` gives."""
    if (count := normal_count(noise)) is None:
        start = (TURN - FIRST) * STRIDE
        return [apply("lookup", DRAWN, SOURCE + (start + axis)) for axis in range(noise.dimension)]
    normals = standard_normal_formulas(count)
    if noise.mixing.shape[1] or (gaussian := noise.gaussian) is None:
        return normals
    rows = zip(gaussian.factor, gaussian.mean, strict=True)
    return [weighted_sum(row, normals) + mean for row, mean in rows]


def standard_normal_formulas(count: int) -> list[Formula]:
    """`draws.standard_normals`, of the stream `SOURCE` at the step `TURN`."""
    even, normals = count + count % 2, []
    bits = [apply("split_mix", SOURCE, TURN * even + place) for place in range(even)]
    shares = [(apply("unsigned", each) + 0.5) * 2.0**-64 for each in bits]
    for first, second in zip(shares[::2], shares[1::2], strict=True):
        # The angle is 2π · second. Half of it, less a quarter turn, is small enough for a series.
        radius, half = apply("sqrt", -2 * _log(first)), math.pi * (second - 0.5)
        sine, cosine = half * _series(_SINE, half * half), _series(_COSINE, half * half)
        normals += [-2 * radius * sine * cosine, radius * (2 * sine * sine - 1)]
    return normals[:count]


def _log(share: Formula) -> Formula:
    """The logarithm in all lanes at once. The C library's takes one number at a time."""
    raised = share * math.sqrt(2)
    nearest = apply("binade", raised)
    s = (share - nearest) / (share + nearest)
    return apply("exponent", raised) * math.log(2) + s * _series(_LOG, s * s)


def _series(coefficients: Sequence[float], x: Formula) -> Formula:
    total = constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total
