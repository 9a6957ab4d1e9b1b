"""Choosing the feedback and the patterns of an inner set.

Nothing here bears on the guarantee. Any feedback and any patterns give an inner set, and these
choices only make it large. The effort depends on the problem's size and never on the clock, so
the same problem always gives the same set.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..convex.margins import AMPLE, FLAT, MARGIN
from ..convex.outline import tour
from ..convex.program import Optimum
from ..convex.trajectory import Trajectory
from .feedback import Feedback, open_loop, regulator
from .plans import Certificate, Planner
from .risk import pattern

# The regulators that are tried first: the steps for which the inputs are left free to saturate,
# and the weight of an input's variance against a state's.
FIRST_TRIES = ((1, 1.0), (3, 1.0), (1, 0.03), (2, 30.0), (6, 3.0), (12, 10.0))
TUNING_ROUNDS = 14
# Tuning ends when a round changes the merit by less than this.
SETTLED = 1e-4
# The chords that judge a feedback, and the patterns of each kind, for a small problem.
CHORDS, PATTERNS = 10, 56
# A problem with more constraints than this gets fewer of both, in proportion.
SMALL = 150
# With this many times as many, it tries fewer regulators once one has worked, and tunes less.
LARGE = 5


@dataclass(frozen=True, eq=False)
class _Trial:
    """A feedback, the weights that gave it, its merit, and the weights that its prices suggest."""

    feedback: Feedback
    weights: Floats | None
    merit: float
    suggested: Floats


def design(trajectory: Trajectory, progress: Callable[[float], None]) -> Certificate | None:
    """A certificate with a large set. None if no feedback keeps the noise in hand."""
    tries = list(_first_tries(trajectory))
    for feedback, _ in tries:
        if not len(feedback.noisy):
            return Certificate.by_boole(feedback)
    if not tries or trajectory.problem.beta == 1:
        return None
    effort = min(1.0, SMALL / len(trajectory.limit))
    ratio = _overcount(tries[0][0])

    # First find room for any plan at all, and then widen the set around it.
    judge = partial(_depth, ratio=ratio)
    large, trials = effort < 1 / LARGE, list[_Trial]()
    for index, (feedback, weights) in enumerate(tries):
        if not (large and index >= 2 and weights is not None and any(t.merit > 0 for t in trials)):
            trials.append(judge(feedback, weights))
    best = max(trials, key=lambda trial: trial.merit)
    best = _tune(best, judge, TUNING_ROUNDS, enough=MARGIN)
    progress(0.2)
    rays = _Rays.through(best.feedback, ratio, max(4, round(16 * effort)))
    if rays:
        judge = partial(_breadth, ratio=ratio, rays=rays, count=max(2, round(CHORDS * effort)))
        rivals = dict.fromkeys([*(trial for trial in trials if trial.merit > 0), best])
        trials = sorted((judge(t.feedback, t.weights) for t in rivals), key=lambda t: -t.merit)
        progress(0.4)
        tunable = [trial for trial in trials if trial.weights is not None]
        tuned = [_tune(trial, judge, 2 if large else TUNING_ROUNDS) for trial in tunable[:1]]
        best = max([*tuned, trials[0]], key=lambda trial: trial.merit)
    progress(0.6)
    return _with_patterns(best.feedback, rays, max(8, round(PATTERNS * effort)), progress)


def _first_tries(trajectory: Trajectory) -> Iterator[tuple[Feedback, Floats | None]]:
    for delay, weight in FIRST_TRIES if trajectory.inputs.rank else ():
        if delay == 1 or delay < trajectory.horizon:
            weights = np.where(trajectory.steps < delay, 1e3 * weight, weight)
            weights[trajectory.on_state] = 1.0
            if feedback := regulator(trajectory, weights):
                yield feedback, weights
    if feedback := open_loop(trajectory):
        yield feedback, None


def _planner(feedback: Feedback, ratio: float) -> Planner:
    planner = Planner(Certificate.by_boole(feedback))
    planner.overspend(ratio)
    return planner


def _overcount(feedback: Feedback) -> float:
    """About how many times Boole's sum counts the true risk."""
    planner = _planner(feedback, 1.0)
    return _learn(planner, planner.deepest, 1.0, rounds=1)[1]


def _depth(feedback: Feedback, weights: Floats | None, ratio: float) -> _Trial:
    """Judge a feedback by the room in its deepest plan."""
    planner = _planner(feedback, ratio)
    optimum = planner.deepest(enough=AMPLE)
    if abs(optimum.value) <= MARGIN:
        optimum = planner.deepest(enough=AMPLE, flat=True)
    return _Trial(feedback, weights, optimum.value, _suggest(planner, optimum))


def _breadth(
    feedback: Feedback, weights: Floats | None, ratio: float, rays: "_Rays", count: int
) -> _Trial:
    """Judge a feedback by the geometric mean of some chords of its set, as a proxy for volume."""
    planner, directions = _planner(feedback, ratio), rays.directions(count)
    ends = []
    for direction in [*directions, *-directions]:
        ends.append(planner.shoot(rays.center, direction))
        if ends[-1].solution is None:
            return _Trial(feedback, weights, -np.inf, np.zeros(len(feedback.deviations)))
    chords = np.array([end.value for end in ends]).reshape(2, -1).sum(axis=0).clip(min=FLAT)
    suggested = [_suggest(planner, end) for end in ends] / np.tile(chords, 2)[:, None]
    return _Trial(feedback, weights, float(np.log(chords).mean()), suggested.sum(axis=0))


def _suggest(planner: Planner, optimum: Optimum) -> Floats:
    """What each constraint's variance costs: its room `z σ` grows by `z / 2σ` per unit of `σ²`."""
    feedback = planner.feedback
    costs = np.zeros(len(feedback.deviations))
    if optimum.solution is not None:
        clearances = np.clip(planner.clearances(optimum), 0.1, planner.tail.far)
        costs[feedback.noisy] = clearances / feedback.deviations[feedback.noisy]
        costs *= planner.prices(optimum)
    return costs


def _tune(
    best: _Trial, judge: Callable[[Feedback, Floats], _Trial], rounds: int, enough: float = np.inf
) -> _Trial:
    """Move a regulator's weights towards the costs of the variances, while that helps."""
    stride = 0.5
    for _ in range(rounds):
        shares = best.suggested * best.feedback.deviations**2
        if best.weights is None or best.merit >= enough or not shares.any():
            break
        change = best.suggested / best.weights
        typical = np.exp(np.average(np.log(change[shares > 0]), weights=shares[shares > 0]))
        weights = best.weights * np.clip(change / typical, 1 / 30, 30) ** stride
        feedback = regulator(best.feedback.trajectory, weights)
        trial = judge(feedback, weights) if feedback else None
        if trial and abs(trial.merit - best.merit) < SETTLED:
            break
        if trial and trial.merit > best.merit:
            best, stride = trial, min(1.5 * stride, 2)
        else:
            stride /= 3
    return best


@dataclass(frozen=True, eq=False)
class _Rays:
    """A point well inside the set, and a matrix that maps a ball to roughly the set's shape."""

    center: Floats
    shape: Floats

    @classmethod
    def through(cls, feedback: Feedback, ratio: float, count: int) -> "_Rays | None":
        planner, n = _planner(feedback, ratio), feedback.trajectory.states
        optima = [planner.farthest(each) for each in feedback.trajectory.probes(count)]
        points = np.array([each.point[:n] for each in optima if each.solution is not None])
        if not len(points):
            return None
        center, shape = points.mean(axis=0), np.eye(n)
        if len(points) >= 2 * n:
            _, spread, turn = np.linalg.svd(points - center, full_matrices=False)
            if spread[0] > FLAT:
                shape = np.maximum(spread / spread[0], 1e-3)[:, None] * turn
        return cls(center, shape)

    def directions(self, count: int) -> Floats:
        """`count` directions, or fewer, which are spread out evenly along with their opposites."""
        pool = np.random.default_rng(0).standard_normal((8 * count, len(self.center)))
        pool /= np.linalg.norm(pool, axis=1, keepdims=True)
        chosen, nearest = [0], np.zeros(len(pool))
        while len(chosen) < (count if len(self.center) > 1 else 1):
            nearest = np.maximum(nearest, np.abs(pool @ pool[chosen[-1]]))
            chosen.append(int(nearest.argmin()))
        spread = pool[chosen] * np.sign(pool[chosen, :1])
        return spread[tour(spread)] @ self.shape


def _with_patterns(
    feedback: Feedback, rays: _Rays | None, count: int, progress: Callable[[float], None]
) -> Certificate:
    """Patterns from plans all over the set's edge: on its facets by rays, and at its corners."""
    planner = _planner(feedback, 1.0)
    searches: list[Callable[[], Optimum]] = []
    if rays:
        directions = rays.directions(count // 2)
        searches += [partial(planner.shoot, rays.center, d) for d in [*directions, *-directions]]
    searches += [partial(planner.farthest, d) for d in feedback.trajectory.probes(count)]
    patterns, ratio = _learn(planner, planner.deepest, 1.0, rounds=3)
    fallback = ratio
    for done, search in enumerate(searches):
        found, ratio = _learn(planner, search, ratio, rounds=3)
        if not found:
            found, ratio = _learn(planner, search, fallback, rounds=3)
        patterns += found
        progress(0.6 + 0.35 * (done + 1) / len(searches))
    stacked = np.reshape(patterns, (-1, len(feedback.noisy)))
    _, firsts = np.unique(np.round(stacked, 6), axis=0, return_index=True)
    return Certificate(feedback, planner.tail, stacked[np.sort(firsts)])


def _learn(
    planner: Planner, search: Callable[[], Optimum], ratio: float, rounds: int
) -> tuple[list[Floats], float]:
    """The pattern of the plan that `search` finds, if any, and Boole's sum for it over the risk.

    The search runs on Boole's inequality with the budget raised by `ratio`, the guess at how
    much that overcounts. It runs again while the guess proves far off.
    """
    tail, found = planner.tail, []
    for _ in range(rounds):
        planner.overspend(ratio)
        optimum = search()
        if optimum.solution is None:
            break
        clearances = planner.clearances(optimum)
        if planner.spent(clearances) < 0.5:
            break  # The risk is not what holds this plan back.
        found = [pattern(clearances, planner.feedback.neighbours, tail)]
        guess, ratio = ratio, max(planner.spent(found[0]), 1.0)
        if abs(ratio / guess - 1) < 0.03:
            break
    return found, ratio
