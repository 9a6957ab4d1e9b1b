"""A design by linear programs: one feedback, and its patterns. It suits short horizons.

Nothing here bears on the guarantee. Any feedback and any patterns give an inner set, and these
choices only make it large. The effort depends on the problem's size and never on the clock, so
the same problem always gives the same set.

Saved runs of format 1 hold no inner set, and get it from this design again. So its results must
stay as they are, and improvements belong in `choice.py`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._geometry.linear_program import Optimum
from ..convex.margins import AMPLE, FLAT, MARGIN
from ..convex.outline import tour
from ..convex.trajectory import Trajectory
from .certificate import OneFeedback
from .feedback import Feedback, open_loop, regulator
from .plans import Planner
from .risk import pattern


class FirstTry(NamedTuple):
    """A regulator to start from."""

    delay: int
    """The first steps, in which the feedback is all but off, so that a plan may use all input."""
    input_weight: float
    """The weight of an input's variance against a state's."""


FIRST_TRIES = (
    FirstTry(delay=1, input_weight=1.0),
    FirstTry(delay=3, input_weight=1.0),
    FirstTry(delay=1, input_weight=0.03),
    FirstTry(delay=2, input_weight=30.0),
    FirstTry(delay=6, input_weight=3.0),
    FirstTry(delay=12, input_weight=10.0),
)
# During the delay, an input's variance weighs this many times more.
DELAY_WEIGHT = 1e3

# Tuning ends after these rounds, or when one changes the merit by less than `SETTLED`.
TUNING_ROUNDS, SETTLED = 14, 1e-4
# A round multiplies each weight by its suggested change, within `MOST_CHANGE`, to the power of a
# stride. The stride grows after a gain, and shrinks after a loss.
MOST_CHANGE = 30
FIRST_STRIDE, LONGEST_STRIDE, STRIDE_GROWTH, STRIDE_SHRINKAGE = 0.5, 2.0, 1.5, 3.0
# A variance is costed as if its constraint had at least this clearance.
LEAST_CLEARANCE = 0.1
# Rays are spread as if the set were at least this share as wide as it is long.
LEAST_ASPECT = 1e-3
# Rays are chosen among this many times as many.
POOL = 8

# A pattern's search is repeated this often, or until Boole's overcount is known to this share.
SEARCH_ROUNDS, OVERCOUNT_ERROR = 3, 0.03
# A plan that spends less of the risk than this is held back by something else.
LEAST_SPENT = 0.5
# Patterns that agree to this many decimals are one.
PATTERN_DECIMALS = 6

# About how much of the work is done after each stage.
ROOM_FOUND, COMPARED, TUNED, PATTERNS_LEARNT = 0.2, 0.4, 0.6, 0.95


class Effort(NamedTuple):
    """How much work a design gets."""

    corners: int
    """The extreme points from which the set's rough shape is taken."""
    chords: int
    """The chords by which a feedback is judged."""
    patterns: int
    """The plans of each kind from which patterns are learnt."""
    hurried: bool
    """Whether to stop trying regulators once one has worked, and to tune only briefly."""

    @classmethod
    def of(cls, trajectory: Trajectory) -> "Effort":
        """`FULL_EFFORT` for a small problem, and less in proportion for a larger one."""
        share = min(1.0, SMALL_PROBLEM / len(trajectory.limit))
        pairs = zip(FULL_EFFORT[:3], LEAST_EFFORT[:3], strict=True)
        corners, chords, patterns = (max(least, round(full * share)) for full, least in pairs)
        return cls(corners, chords, patterns, len(trajectory.limit) > LARGE_PROBLEM)


FULL_EFFORT = Effort(corners=16, chords=10, patterns=56, hurried=False)
LEAST_EFFORT = Effort(corners=4, chords=2, patterns=8, hurried=True)
# Sizes of problems, in constraints.
SMALL_PROBLEM, LARGE_PROBLEM = 150, 750
# The regulators that are always tried, and the rounds of tuning, in a hurry.
HURRIED_TRIES, HURRIED_ROUNDS = 2, 2


@dataclass(frozen=True, eq=False)
class _Trial:
    """A feedback, the weights that gave it, its merit, and the weights that its duals suggest."""

    feedback: Feedback
    weights: Floats | None
    merit: float
    suggested: Floats


def design(trajectory: Trajectory, progress: Callable[[float], None]) -> OneFeedback | None:
    """A certificate with a large set. None if no feedback keeps the noise in hand."""
    tries = list(_first_tries(trajectory))
    for feedback, _ in tries:
        if not feedback.sizes.any():
            return OneFeedback(feedback)
    if not tries or (trajectory.problem.beta == 1 and trajectory.loop.is_noisy):
        return None
    effort = Effort.of(trajectory)
    ratio = _overcount(tries[0][0])

    # First find room for any plan at all, and then widen the set around it.
    judge = partial(_depth, ratio=ratio)
    trials: list[_Trial] = []
    for index, (feedback, weights) in enumerate(tries):
        optional = effort.hurried and index >= HURRIED_TRIES and weights is not None
        if not (optional and any(trial.merit > 0 for trial in trials)):
            trials.append(judge(feedback, weights))
    best = max(trials, key=lambda trial: trial.merit)
    best = _tune(best, judge, TUNING_ROUNDS, enough=MARGIN)
    progress(ROOM_FOUND)
    rays = _Rays.through(best.feedback, ratio, effort.corners)
    if rays:
        judge = partial(_breadth, ratio=ratio, rays=rays, count=effort.chords)
        workable = dict.fromkeys([*(trial for trial in trials if trial.merit > 0), best])
        trials = sorted((judge(t.feedback, t.weights) for t in workable), key=lambda t: -t.merit)
        progress(COMPARED)
        tunable = [trial for trial in trials if trial.weights is not None]
        rounds = HURRIED_ROUNDS if effort.hurried else TUNING_ROUNDS
        tuned = [_tune(trial, judge, rounds) for trial in tunable[:1]]
        best = max([*tuned, trials[0]], key=lambda trial: trial.merit)
    progress(TUNED)
    return _with_patterns(best.feedback, rays, effort.patterns, progress)


def _first_tries(trajectory: Trajectory) -> Iterator[tuple[Feedback, Floats | None]]:
    for delay, weight in FIRST_TRIES if trajectory.inputs.rank else ():
        if delay == 1 or delay < trajectory.horizon:
            weights = np.where(trajectory.steps < delay, DELAY_WEIGHT * weight, weight)
            weights[trajectory.on_state] = 1.0
            if feedback := regulator(trajectory, weights):
                yield feedback, weights
    if feedback := open_loop(trajectory):
        yield feedback, None


class _BoolePlanner(Planner):
    """Plans under one feedback, whose Boole's sum may reach `ratio` times the budget."""

    def __init__(self, feedback: Feedback, ratio: float) -> None:
        self.feedback, self.by_boole = feedback, OneFeedback(feedback)
        self.tail = self.by_boole.tail
        super().__init__(self.by_boole)
        self.overspend(ratio)

    def clearances(self, optimum: Optimum) -> Floats:
        """The room of each noisy constraint, past its offset and in its own deviations."""
        noisy, room = self.feedback.noisy, self.slacks(optimum) - self.feedback.offsets
        return np.asarray(room[noisy] / self.feedback.deviations[noisy])


def _overcount(feedback: Feedback) -> float:
    """About how many times Boole's sum counts the true risk."""
    planner = _BoolePlanner(feedback, 1.0)
    return _learn(planner, planner.deepest, 1.0, rounds=1)[1]


def _depth(feedback: Feedback, weights: Floats | None, ratio: float) -> _Trial:
    """Judge a feedback by the room in its deepest plan."""
    planner = _BoolePlanner(feedback, ratio)
    optimum = planner.deepest(enough=AMPLE)
    if abs(optimum.value) <= MARGIN:
        optimum = planner.deepest(enough=AMPLE, flat=True)
    return _Trial(feedback, weights, optimum.value, _suggest(planner, optimum))


def _breadth(
    feedback: Feedback, weights: Floats | None, ratio: float, rays: "_Rays", count: int
) -> _Trial:
    """Judge a feedback by the geometric mean of some chords of its set, as a proxy for volume."""
    planner, directions = _BoolePlanner(feedback, ratio), rays.directions(count)
    ends = []
    for direction in [*directions, *-directions]:
        ends.append(planner.shoot(rays.center, direction))
        if ends[-1].solution is None:
            return _Trial(feedback, weights, -np.inf, np.zeros(len(feedback.deviations)))
    chords = np.array([end.value for end in ends]).reshape(2, -1).sum(axis=0).clip(min=FLAT)
    suggested = [_suggest(planner, end) for end in ends] / np.tile(chords, 2)[:, None]
    return _Trial(feedback, weights, float(np.log(chords).mean()), suggested.sum(axis=0))


def _suggest(planner: _BoolePlanner, optimum: Optimum) -> Floats:
    """What each variance costs: its backoff `z σ` grows by `z / 2σ` per unit of `σ²`.

    An offset counts as a further deviation, with a clearance of 1.
    """
    feedback = planner.feedback
    costs = np.zeros(len(feedback.deviations))
    if optimum.solution is not None:
        sizes = np.where(feedback.sizes > 0, feedback.sizes, np.inf)
        costs[feedback.noisy] = planner.clearances(optimum).clip(LEAST_CLEARANCE, planner.tail.far)
        costs = (costs * (feedback.deviations / sizes) + feedback.offsets / sizes) / sizes
        costs *= planner.duals(optimum)
    return costs


def _tune(
    best: _Trial, judge: Callable[[Feedback, Floats], _Trial], rounds: int, enough: float = np.inf
) -> _Trial:
    """Move a regulator's weights towards the costs of the variances, while that helps."""
    stride = FIRST_STRIDE
    for _ in range(rounds):
        shares = best.suggested * best.feedback.sizes**2
        if best.weights is None or best.merit >= enough or not shares.any():
            break
        change = best.suggested / best.weights
        typical = np.exp(np.average(np.log(change[shares > 0]), weights=shares[shares > 0]))
        weights = best.weights * np.clip(change / typical, 1 / MOST_CHANGE, MOST_CHANGE) ** stride
        feedback = regulator(best.feedback.trajectory, weights)
        trial = judge(feedback, weights) if feedback else None
        if trial and abs(trial.merit - best.merit) < SETTLED:
            break
        if trial and trial.merit > best.merit:
            best, stride = trial, min(STRIDE_GROWTH * stride, LONGEST_STRIDE)
        else:
            stride /= STRIDE_SHRINKAGE
    return best


@dataclass(frozen=True, eq=False)
class _Rays:
    """A point well inside the set, and a matrix that maps a ball to roughly the set's shape."""

    center: Floats
    shape: Floats

    @classmethod
    def through(cls, feedback: Feedback, ratio: float, count: int) -> "_Rays | None":
        planner, n = _BoolePlanner(feedback, ratio), feedback.trajectory.states
        optima = [planner.farthest(each) for each in feedback.trajectory.probes(count)]
        points = np.array([each.point[:n] for each in optima if each.solution is not None])
        if not len(points):
            return None
        center, shape = points.mean(axis=0), np.eye(n)
        if len(points) >= 2 * n:
            _, spread, turn = np.linalg.svd(points - center, full_matrices=False)
            if spread[0] > FLAT:
                shape = np.maximum(spread / spread[0], LEAST_ASPECT)[:, None] * turn
        return cls(center, shape)

    def directions(self, count: int) -> Floats:
        """`count` directions, or fewer, which are spread out evenly along with their opposites."""
        pool = np.random.default_rng(0).standard_normal((POOL * count, len(self.center)))
        pool /= np.linalg.norm(pool, axis=1, keepdims=True)
        chosen, nearest = [0], np.zeros(len(pool))
        while len(chosen) < (count if len(self.center) > 1 else 1):
            nearest = np.maximum(nearest, np.abs(pool @ pool[chosen[-1]]))
            chosen.append(int(nearest.argmin()))
        spread = pool[chosen] * np.sign(pool[chosen, :1])
        return spread[tour(spread)] @ self.shape


def _with_patterns(
    feedback: Feedback, rays: _Rays | None, count: int, progress: Callable[[float], None]
) -> OneFeedback:
    """Patterns from plans all over the set's edge: on its facets by rays, and at its corners."""
    if not len(feedback.noisy):
        return OneFeedback(feedback)
    planner = _BoolePlanner(feedback, 1.0)
    searches: list[Callable[[], Optimum]] = []
    if rays:
        directions = rays.directions(count // 2)
        searches += [partial(planner.shoot, rays.center, d) for d in [*directions, *-directions]]
    searches += [partial(planner.farthest, d) for d in feedback.trajectory.probes(count)]
    patterns, ratio = _learn(planner, planner.deepest, 1.0)
    fallback = ratio
    for done, search in enumerate(searches):
        found, ratio = _learn(planner, search, ratio)
        if not found:
            found, ratio = _learn(planner, search, fallback)
        patterns += found
        progress(TUNED + (PATTERNS_LEARNT - TUNED) * (done + 1) / len(searches))
    stacked = np.reshape(patterns, (-1, len(feedback.noisy)))
    _, firsts = np.unique(np.round(stacked, PATTERN_DECIMALS), axis=0, return_index=True)
    return OneFeedback(feedback, stacked[np.sort(firsts)])


def _learn(
    planner: _BoolePlanner, search: Callable[[], Optimum], ratio: float, rounds: int = SEARCH_ROUNDS
) -> tuple[list[Floats], float]:
    """The pattern of the plan that `search` finds, if any, and Boole's sum for it over the risk.

    The search runs on Boole's inequality with the budget raised by `ratio`, the guess at how
    much that overcounts. It runs again while the guess proves far off.
    """
    tail, found = planner.tail, []
    for _ in range(rounds):
        planner.overspend(ratio)
        optimum = search()
        if optimum.solution is None or not len(planner.feedback.noisy):
            break
        clearances = planner.clearances(optimum)
        if planner.by_boole.spent(clearances) < LEAST_SPENT:
            break
        found = [pattern(clearances, planner.feedback.neighbours, tail)]
        guess, ratio = ratio, max(planner.by_boole.spent(found[0]), 1.0)
        if abs(ratio / guess - 1) < OVERCOUNT_ERROR:
            break
    return found, ratio
