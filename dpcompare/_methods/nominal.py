"""A step without noise as formulas that are cheap to differentiate, for planners and filters."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._formula.graph import Formula, clamped, evaluate, substitute, variables
from .._geometry.intervals import sides_of
from .._model.dynamics.flow import Flow
from .._model.dynamics.system import System
from .._model.inputs import spread_pairs
from .._model.problem import Problem
from .._model.transition import Transition

# A flow gets the fewest steps whose error, at most of these states, is within this share of the
# noise's width or of the state's range. Feedback sees to the rest.
CHECKED, MOST_OF_THEM, OF_NOISE, OF_RANGE = 256, 0.9, 0.1, 1e-5
# Where no set limits a state, its range is this many times the noise of a whole run.
NOISE_RANGE = 50


def step_formulas(problem: Problem, transition: Transition) -> list[Formula] | None:
    """`Transition.successors` with the noise at its centre, in all the system's inputs."""
    system, centre = transition.system, problem.noise.centre.tolist()
    if (step := _rough_formulas(problem, system)) is None:
        return None
    if system.affine is None:
        sides = zip(
            variables("x", len(step)), *transition.box.tolist(), problem.periods, strict=True
        )
        inside = {x: x if period else clamped(x, low, high) for x, low, high, period in sides}
        step = [f + (x - inside[x]) for f, x in zip(substitute(step, inside), inside, strict=True)]
    return [each + shift for each, shift in zip(step, centre, strict=True)]


def at_nominal(problem: Problem, formulas: Sequence[Formula]) -> list[Formula]:
    """Formulas with the hidden values at their nominal ones."""
    hidden = variables("u", problem.plant_inputs.dimension)[problem.input_set.dimension :]
    return substitute(formulas, dict(zip(hidden, problem.hidden.nominal.tolist(), strict=True)))


def with_nominal(problem: Problem, inputs: Floats) -> Floats:
    """Rows of inputs, each followed by the nominal hidden values."""
    return np.hstack([inputs, np.tile(problem.hidden.nominal, (len(inputs), 1))])


def _rough_formulas(problem: Problem, system: System) -> Sequence[Formula] | None:
    flow = getattr(system, "f", None)
    if not isinstance(flow, Flow) or (rates := flow.rate.formulas) is None:
        return system.formulas
    lower, upper = box_of(problem)
    x, u = spread_pairs(sides_of((lower, upper)), problem.plant_inputs, CHECKED)
    widths, exact = problem.noise.widest(x, u).widths, flow.unchecked(x, u)
    allowed, steps = np.maximum(OF_NOISE * widths, OF_RANGE * (upper - lower)), 1
    while (rough := flow.unrolled(rates, steps)) is not None:
        with np.errstate(invalid="ignore"):
            is_close = (np.abs(evaluate(rough, x=x, u=u) - exact) <= allowed).all(axis=1)
        if is_close.mean() >= MOST_OF_THEM:
            break
        steps *= 2
    return rough


def box_of(problem: Problem) -> Floats:
    """The box around the safe sets. An open side lies past all other sets, and past the noise."""
    steps = problem.goal.deadline or 1
    safe = np.array([problem.safe_set(step).bounds for step in range(steps)])
    box = np.array([safe[:, 0].min(axis=0), safe[:, 1].max(axis=0)])
    if np.isfinite(box).all() and (box[0] < box[1]).all():
        return box
    sets = [problem.target_set, *problem.region_sets.values(), *(o[0] for o in problem.obstacles)]
    sides = np.vstack([box, *(piece.bounds for each in sets for piece in each.pieces)])
    known = np.ma.masked_invalid(sides)
    lower, upper = known.min(axis=0).filled(0.0), known.max(axis=0).filled(0.0)
    pairs = spread_pairs(sides_of((lower, upper)), problem.plant_inputs, CHECKED)
    noise = NOISE_RANGE * problem.noise.widest(*pairs).widths * steps**0.5
    reach = np.maximum(upper - lower, noise)
    reach[reach == 0] = 1.0
    is_given = np.isfinite(box) & (box[0] < box[1])
    return np.where(is_given, box, [lower - reach, upper + reach])
