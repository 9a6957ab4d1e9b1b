"""One step of one run as formulas: read the state, steer, draw the noise, and move.

It says again what `plain.moments` does. Where that would raise an error or drop a run, the run ends
as `UNSETTLED` here, and is left to it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from .._compute.codegen import TURN
from .._formula.graph import (
    Formula,
    apply,
    constant,
    power_series,
    substitute,
    variable,
    variables,
    weighted_sum,
)
from .._model.controller import MEMORY, Controller
from .._model.noise import Noise
from .._model.problem import Problem
from .._model.transition import DRAW
from .draws import UNSETTLED, normal_count
from .set_formulas import MODE, holds, mode_after, wrapped

# A run's source of noise: the bits of its stream, or else where its draws begin.
SOURCE = variable("source")
# After `TABLE`: the draws of some steps, how many of them a step has, and the first of the steps.
DRAWN, STRIDE, FIRST = variables("given", 4)[1:]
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
    if moved is None or controller.formulas is None or "start_error" in problem.features:
        return None
    states, draws = variables("x", problem.dimension), _draws(problem.transition(step).source)
    (inputs, memory), wanted = controller.formulas, controller.wanted
    if sensors := problem.measuring:
        errors = draws[-len(states) - problem.seen : -len(states)]
        outputs = map(Formula.__add__, sensors.outputs, errors)
        seen = dict(zip(variables("x", problem.seen), outputs, strict=True))
        inputs, memory, wanted = (tuple(substitute(e, seen)) for e in (inputs, memory, wanted))
    acting = inputs
    if actuator := problem.actuator:  # What it holds is further memory, less its value at step 0.
        start = actuator.start.tolist()
        places = variables(MEMORY, len(memory) + len(start))[len(memory) :]
        acting, held = actuator.step(inputs, list(map(Formula.__add__, places, start)))
        memory = *memory, *map(Formula.__sub__, held, start)
    known = (*variables("u", len(inputs)), *variables(DRAW, len(draws)))
    moved = tuple(substitute(moved, dict(zip(known, (*acting, *draws), strict=True))))

    read = mode_after(problem.goal.rule(step))
    size = sum((apply("abs", each) for each in (*moved, *wanted)), constant(0))
    mode = apply("if_less", size, math.inf, read, UNSETTLED)
    if inputs and controller is not problem.given:
        allowed = substitute(
            [holds(problem.input_set)], dict(zip(variables("x", len(inputs)), inputs, strict=True))
        )
        mode = apply("if_less", 0, allowed[0], mode, UNSETTLED)
    mode = apply("if_less", read, 0, read, mode)

    # A run that has ended stays where it is, since huge and tiny numbers are slow to work with.
    olds = (*states, *variables(MEMORY, len(memory)))
    pairs = zip(olds, (*map(wrapped, moved, problem.periods), *memory), strict=True)
    kept = {old: apply("if_less", mode, 0, old, new) for old, new in pairs}
    return {MODE: mode, SOURCE: SOURCE} | kept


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
        sine, cosine = half * power_series(_SINE, half * half), power_series(_COSINE, half * half)
        normals += [-2 * radius * sine * cosine, radius * (2 * sine * sine - 1)]
    return normals[:count]


def _log(share: Formula) -> Formula:
    """The logarithm in all lanes at once. The C library's takes one number at a time."""
    raised = share * math.sqrt(2)
    nearest = apply("binade", raised)
    s = (share - nearest) / (share + nearest)
    return apply("exponent", raised) * math.log(2) + s * power_series(_LOG, s * s)
