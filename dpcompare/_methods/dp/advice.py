"""What a solution says of itself: why its set is empty, and what would make it more accurate."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Floats, spread_points
from ..._formula.graph import in_order
from ..._geometry.intervals import FAR
from ..._grid.counts import MAX_INPUTS, SMALLEST_RISK, counts_text
from ..._grid.discretisation import Discretisation
from ..._messages import probability_text
from ..nominal import with_nominal
from ..notes import Note
from .certainty import level_of
from .stage import Stage, Steps

# Neighbouring inputs that land more deviations of the noise apart than this get a note.
WIDEST_STRIDE = 2.5
# The stride is measured at this many states, and this quantile leaves out jumps in the dynamics.
PROBES, USUAL = 256, 0.9


def finer_inputs(stage: Stage) -> tuple[int, ...]:
    """Points per input axis that would do, if those tried lie too far apart."""
    discretisation, (grid, following) = stage.discretisation, stage.fitted
    if grid.is_void or following.is_void or not discretisation.gaps.any():
        return ()
    states = grid.box[0] + spread_points(PROBES, len(grid.shape)) * (grid.box[1] - grid.box[0])
    inputs = discretisation.inputs[
        np.linspace(0, len(discretisation.inputs) - 1, PROBES).astype(np.int64)
    ]
    lower, upper = discretisation.problem.input_set.bounds

    def successors(inputs: Floats) -> Floats:
        inputs = with_nominal(discretisation.problem, inputs)
        return np.clip(
            stage.dynamics.transition.successors(states, inputs)[:, : len(grid.shape)], -FAR, FAR
        )

    # The grid cannot tell apart inputs that land within a cell, however fine the noise.
    units = np.maximum(discretisation.noise.widths, following.spacing[following.array_axes])
    strides = np.empty(len(discretisation.gaps))
    for axis, gap in enumerate(np.diag(discretisation.gaps)):
        low = np.clip(inputs - gap / 2, lower, np.maximum(lower, upper - gap))
        moves = np.abs(successors(np.minimum(low + gap, upper)) - successors(low)) / units
        strides[axis] = np.quantile(moves.max(axis=1), USUAL)
    if strides.max() <= WIDEST_STRIDE:
        return ()
    wanted = (
        (upper - lower)
        / np.where(discretisation.gaps > 0, discretisation.gaps, 1.0)
        * np.maximum(strides, 1)
    )
    return tuple(int(min(count + 1, MAX_INPUTS ** (1 / len(strides)))) for count in wanted.round())


def remarks(discretisation: Discretisation, inputs: tuple[int, ...]) -> list[Note]:
    """Notes on the model and on the table of inputs, given `finer_inputs`."""
    notes, problem = [], discretisation.problem
    formulas = () if problem.is_linear else problem.system_at(0).formulas or ()
    if not any(problem.periods) and any(node.operation == "mod" for node in in_order(formulas)):
        wording = (
            "If mod wraps an angle here, list that state in periodic instead: as it is, noise "
            "that crosses the seam leaves the safe set."
        )
        notes.append(Note("wraps", wording))
    if inputs:
        wording = (
            "Neighbouring inputs move the state by far more than the noise does, so values may "
            f"be too low: try inputs {counts_text(inputs)}."
        )
        notes.append(Note("coarse_inputs", wording, inputs=inputs))
    return notes


def why_empty(stages: Sequence[Stage], steps: Steps, cells: Callable[[int], Floats]) -> Note:
    """The note for an empty set. `cells` gives the values of a step that was kept."""
    problem = stages[0].discretisation.problem
    if 1 - problem.beta < SMALLEST_RISK and stages[0].discretisation.unbounded_axes.any():
        noise = "Gaussian noise" if problem.noise.gaussian else "The noise"
        wording = f"{noise} is unbounded, so no state succeeds with probability 1."
        if problem.beta < 1:
            wording += f" The DP cannot tell a risk under {SMALLEST_RISK:g} from none."
        return Note("empty", wording)
    best = float(cells(0).max())
    text = probability_text(best) if best > 0.99 else f"{best:.3g}"
    if problem.goal.deadline is None:
        return Note("empty", f"No node reaches β; the best value is {text}.", best=best)
    tops = {step: float(stages[0].probabilities(np.array(top))) for step, top in steps.tops.items()}
    tops |= {step: float(cells(step).max()) for step in steps.values if step < len(stages)}
    level = level_of(problem)
    lost = max((step for step, top in tops.items() if top < level), default=0)
    wording = f"No node reaches β at step {{step}}; the best value at step 0 is {text}."
    return Note("empty", wording, step=lost, best=best)
