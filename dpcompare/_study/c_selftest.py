"""The calls of the exported self-test, with the answers that Python expects of the C.

Where inputs are nearly tied, a target's rounding may choose either. So each call is also put to
twins that lean to either side and see slightly other states, and is kept only if they all agree.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._arrays import Floats, spread_points
from .._c.source import Source, literal
from .._methods.dp.calm import CalmPolicy
from .._methods.nominal import box_of
from .._methods.solution import Solution
from .._model.controller import Controller, Moment, PolicyController
from .._model.modes import modes_of_runs
from .._model.problem import Problem
from .c_loop import ExportedLoop

# An input may miss by this share of its range. The twins must agree to this share of that.
TOLERANCE, AGREEMENT = 0.005, 0.25
# Each leaning twin sees this many copies of a run. Their states are off by this share of the range.
COPIES, NUDGE = 4, 1e-6
# The runs that are tried, the steps of one with a memory, and the calls that are kept.
RUNS, STEPS, MOST_CALLS = 24, 6, 48
# A start is well within or without a proved set if it stays so over this share of each range.
CLEAR = 0.02


def write_selftest(source: Source, loop: ExportedLoop, solution: Solution, starts: Floats) -> None:
    """Add the calls for a written `loop`. They begin from some of the `starts`, and from others."""
    problem, twin, (lower, upper) = loop.problem, source.twin, box_of(loop.problem)
    source.tolerances = (TOLERANCE * np.ptp(problem.input_set.bounds, axis=0) + 1e-30).tolist()
    if loop.method != "plans":
        spread = lower + spread_points(RUNS, problem.dimension) * (upper - lower)
        starts = np.vstack([starts, (lower + upper) / 2, spread])
    starts, hold, last = starts[:RUNS], loop.hold, (problem.goal.deadline or STEPS) - 1

    def steering(lean: int) -> Controller:
        assert twin is not None
        return loop.around(twin(lean, loop.calm), source.in_float)

    def holding(lean: int) -> Controller:
        if isinstance(hold, CalmPolicy):
            assert twin is not None
            return twin(lean, hold)
        assert hold is not None
        allowed = problem.input_set
        return PolicyController(lambda x, _: allowed.clipped(hold(x)), allowed, False)

    if twin is None:
        source.calls += _verdicts(solution, starts[: RUNS // 3], CLEAR * (upper - lower))
    else:
        remembers = bool(loop.rewrite or loop.kalman or problem.task or loop.method == "plans")
        steps = range(min(last + 1, STEPS)) if remembers else sorted({0, last // 2, last})
        for start, calls in _agreed(problem, steering, starts, steps, remembers):
            if calls and len(source.calls) < MOST_CALLS:
                source.calls += [f"START({_listed(start)});"] * bool(loop.kalman)
                source.calls += [f"INPUT({step}, {_listed(row)});" for step, row in calls]
    if hold:
        found = _agreed(problem, holding, starts[: RUNS // 2], [0], False)
        source.calls += [f"HOLD({_listed(row)});" for _, calls in found for _, row in calls]


def _agreed(
    problem: Problem,
    twin: Callable[[int], Controller],
    starts: Floats,
    steps: Sequence[int],
    remembers: bool,
) -> Iterator[tuple[Floats, list[tuple[int, Floats]]]]:
    """For each start, its calls: the step, and a row of what is seen and then the input."""
    rng, count, sensors = np.random.default_rng(0), len(starts), problem.measuring
    box, held = (
        box_of(problem),
        np.tile(problem.actuator.start if problem.actuator else [], (count, 1)),
    )
    runs = np.arange(COPIES * count)
    twins = [
        (twin(lean).start(np.tile(starts, (COPIES, 1))), modes_of_runs(problem, len(runs)))
        for lean in (-1, 1)
    ]
    near = AGREEMENT * TOLERANCE * np.ptp(problem.input_set.bounds, axis=0)
    sizes = np.ptp(box, axis=0) + np.abs(box).max(axis=0)
    states, is_sure = starts, np.ones(count, np.bool_)
    calls: list[list[tuple[int, Floats]]] = [[] for _ in starts]
    for step in steps:
        transition = problem.transition(step)
        draws, states = transition.draws(rng, count), transition.inside(problem.wrap(states))
        seen = sensors.measure(states, draws) if sensors else states
        nudge = NUDGE * (np.abs(seen).max(axis=0) if sensors else sizes)
        answers = []
        for steer, modes in twins:
            shown = seen + nudge * rng.uniform(-1, 1, (COPIES, *seen.shape))
            shown[0] = seen
            now = Moment(runs, np.vstack(list(shown)), 0 * runs)
            now = now if sensors else now._replace(modes=modes(now, step))
            answers += np.split(steer(now, step), COPIES)
        inputs = answers[0]
        is_sure = (is_sure | (not remembers)) & (np.ptp(answers, axis=0) <= near).all(axis=1)
        for run in np.flatnonzero(is_sure):
            calls[run].append((step, np.append(seen[run], inputs[run])))
        if problem.actuator:
            inputs, held = problem.actuator.act(inputs, held)
        if remembers:
            states = np.clip(transition.next_states(states, inputs, draws), *box)
    return zip(starts, calls, strict=True)


def _verdicts(solution: Solution, starts: Floats, moves: Floats) -> Iterator[str]:
    """The inner set's C finds plans of its own, so only what it proves can be expected."""
    offsets = np.vstack([0 * moves, np.diag(moves), -np.diag(moves)])
    for start in starts:
        inside = solution.claims[0].contains(start + offsets)
        if inside.all() or not inside.any():
            yield f"PLAN({int(inside[0])}, {_listed(start)});"


def _listed(row: Floats) -> str:
    return ", ".join(map(literal, row.tolist()))
