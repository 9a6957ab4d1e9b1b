"""A few runs to look at, for a run that was not asked to simulate."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats, spread_points
from .._model.controller import Policy
from .._simulation.plain import trajectories_from
from .._study.combined_set import CombinedSet
from .._study.result import Result
from .legs import legs_of, title_of
from .shapes import Leg, Shapes

STARTS, RUNS_PER_START, CANDIDATES = 4, 3, 48
# Runs are cut off here: those that may end, and those that are to go on for ever.
LONGEST, LONGEST_FOR_EVER = 1000, 100


def sample_starts(result: Result, shapes: Shapes, box: Floats) -> Floats:
    """The first states that were asked about, or else some far apart in the set."""
    problem = result.problem
    asked = np.reshape([row["state"] for row in result.report["at"]], (-1, problem.dimension))
    starts = asked[problem.status(asked, 0)[1]][:STARTS]
    return starts if len(starts) else _far_apart(CombinedSet.of(result), shapes, box)


def sample_legs(result: Result, starts: Floats) -> list[Leg]:
    """A few runs from each start."""
    combined, problem = CombinedSet.of(result), result.problem
    # One batch serves all starts that share a policy, so a grid's steps are each read once.
    batches: dict[tuple[str, Policy], list[Floats]] = {}
    for start in starts:
        if best := next(iter(combined.whole_controllers(start).items()), None):
            batches.setdefault(best, []).extend([start] * RUNS_PER_START)
    runner = replace(problem, horizon=LONGEST_FOR_EVER) if problem.goal.for_ever else problem
    rng, steps = np.random.default_rng(0), min(runner.horizon, LONGEST)
    runs: dict[str, list[Floats]] = {}
    for (name, policy), batch in batches.items():
        found = trajectories_from(runner, policy, np.array(batch), rng, steps)
        runs.setdefault(title_of(name, result), []).append(found)
    return [leg for title in runs for leg in legs_of(problem, np.concatenate(runs[title]), title)]


def _far_apart(combined: CombinedSet, shapes: Shapes, box: Floats) -> Floats:
    """States of the set: in the picture's section if it has any, and else anywhere in `box`."""
    (lower, upper), problem = shapes.window, combined.problem
    in_section = shapes.section.lift(
        lower + spread_points(CANDIDATES, len(lower)) * (upper - lower)
    )
    for points in (in_section, box[0] + spread_points(CANDIDATES, len(box[0])) * (box[1] - box[0])):
        points = points[problem.status(points, 0)[1]]
        points = points[combined.contains(points)] if len(points) else points
        if len(points):
            break
    scaled = points / np.where(box[1] > box[0], box[1] - box[0], 1.0)
    chosen: list[int] = []
    while len(chosen) < min(STARTS, len(points)):
        taken = scaled[chosen] if chosen else scaled.mean(axis=0, keepdims=True)
        chosen.append(int(np.linalg.norm(scaled[:, None] - taken, axis=2).min(axis=1).argmax()))
    return points[chosen]
