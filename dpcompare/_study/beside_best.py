"""A given controller beside the best one, and what the best one's safety filter would add to it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import LimitError, NotApplicableError
from .._model.controller import Controller, GivenPolicy, Moment, Steer
from .._model.problem import Problem
from .._simulation.trials import Trials
from .combined_set import CombinedSet
from .result import Entry, Result
from .survey import MOST_AXES_SAMPLED, Sample

# With more states than this, a grid is slow and coarse.
MOST_GRID_STATES = 4
# The states among which those are sought that only the best controller holds, the most of those
# that are tried behind the filter, and the first and the most runs from each.
SOUGHT, TRIED, FIRST_RUNS, MOST_RUNS = 1000, 60, 8, 128


class Filtered(Controller):
    """A controller whose inputs pass through `dp.filter`. It counts how many are changed."""

    def __init__(self, given: Controller, filter_: Callable[..., Any]) -> None:
        self._given, self._filter = given, filter_
        self.steps = self.changed = 0

    def start(self, states: Floats) -> Steer:
        steer = self._given.start(states)

        def filtered(moment: Moment, step: int) -> Floats:
            wanted = steer(moment, step)
            inputs: Floats = self._filter(moment.states, wanted, step, modes=moment.modes)
            self.steps += len(inputs)
            self.changed += int((inputs != wanted).any(axis=1).sum())
            return inputs

        return filtered


def freer(problem: Problem) -> Problem:
    """The problem beside which a run is set: with no given controller, or else with no sensors."""
    return replace(problem, controller=None) if problem.given else replace(problem, sensors=None)


def beside_best(
    given: CombinedSet, share: float | None, solve: Callable[[Problem], Result], seed: int
) -> tuple[Result | None, Entry]:
    """The run for the best controller, and the report's `best`. `share` is the given one's."""
    problem = given.problem
    entry: Entry = dict.fromkeys(("share", "filtered_share", "filtered_steps"))
    most = MOST_AXES_SAMPLED if problem.is_linear else MOST_GRID_STATES
    if problem.given and problem.dimension > most:
        why = "with so many states it takes long; run the problem without its controller"
        return None, entry | {"skipped": why}
    try:
        best = solve(freer(problem))
    except (LimitError, NotApplicableError) as refusal:
        return None, entry | {"skipped": str(refusal)}
    entry["report"], own = best.report, best.report["answer"]["share"]
    if own is not None:
        # The best controller is no worse than the given one, whatever two estimates say.
        entry["share"] = max(own, share or 0.0)
        if share is not None:
            entry |= _filtered(given, CombinedSet.of(best), share, entry["share"], seed)
    return best, entry


def _filtered(given: CombinedSet, best: CombinedSet, share: float, most: float, seed: int) -> Entry:
    """The share behind the filter, from states that only the best controller holds."""
    problem, dp = given.problem, best.dp
    is_plain = problem.given and not (problem.actuator or problem.measuring)
    if dp is None or not (is_plain and best.has_every_step and problem.goal.deadline):
        return {}
    sample = Sample.of(problem, dp.box, SOUGHT)
    points = sample.points[best.contains(sample.points)] if sample else np.empty((0, 0))
    if not len(points) or not len(points := points[~given.contains(points)][:TRIED]):
        return {"filtered_share": share}
    assert problem.given is not None
    filtered = Filtered(problem.given, dp.filter)
    policy, rng = GivenPolicy(filtered, problem.dimension), np.random.default_rng([seed, 3])
    tally = Trials(problem, policy, points, rng).run(FIRST_RUNS, MOST_RUNS, lambda t: t.keeps_up)
    gained = (1 - tally.falls_short().mean()) * (most - share)
    return {"filtered_share": share + gained, "filtered_steps": filtered.changed / filtered.steps}
