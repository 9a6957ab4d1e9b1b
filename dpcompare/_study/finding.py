"""The value of a constant at which the states that were asked about all just reach β."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Bools, Floats, as_number
from .._errors import ProblemError
from .._messages import counted, within
from .._methods.claim import SampledClaim
from .._methods.method import Method, Solved
from .._methods.table import METHODS
from .._model.problem import Problem
from .automatic import solve_for_states
from .combined_set import CombinedSet
from .comparison import checked_states, run_comparison
from .crossing import Crossing, Look
from .result import Entry, Result
from .runner import MethodRunner, Watch
from .section import Section, SectionChoice
from .settings import Settings
from .states import answer, settle_by_simulation

# From the weakest.
BASES = ("estimate", "simulation", "proof")
BASIS_WORDS = {"estimate": "an estimate", "simulation": "simulation", "proof": "a proof"}
# The share of a run's effort that goes into simulating the states at each value.
SIMULATED = 0.2
# Where the full run leaves a state out, the value moves on by so many tolerances, in turn.
RETREATS = (1, 4, 16)
# Only a constant that counts something is refused at this share of the way between whole numbers.
FRACTION = 0.381966


class _StatesRunner(MethodRunner):
    """It measures no set, which for the sampled ones is most of the work."""

    def keep(self, method: Method[Solved], solution: Solved, times: Entry) -> None:
        self.solutions[method.name], self.entries[method.name] = solution, times


def run_finding(
    make: Callable[[float], Problem],
    find: Mapping[str, Any],
    settings: Settings,
    at: ArrayLike | None,
    choice: SectionChoice,
    watch: Watch,
) -> Result:
    """The run for the problem that `make` gives at the value found, with `found` in its report."""
    name, low, high = _range(find)

    def problem_at(value: float) -> Problem:
        with within(f"with {name} = {value:.10g}"):
            return make(value)

    for end in (low, high):
        states = checked_states(problem := problem_at(end), settings, at)
        Section.choose(problem, choice)
    if not len(states):
        raise ProblemError("find needs the states that are to reach beta: give them with at")
    if all(kind.side == "around" for each in settings.methods for kind in METHODS[each].about.sets):
        raise ProblemError("find needs a method that can put a state in the set: add one")

    def look(value: float) -> Look:
        problem, stage = problem_at(value), f"trying {name} = {value:.10g}"
        with within(f"with {name} = {value:.10g}"):
            return _look(value, problem, settings, states, lambda *_: watch(stage, 0.0))

    search = Crossing(look, low, high, _counts(make, low, high))
    changes = search.scan()
    if len(changes) != 1:
        raise ProblemError(_no_single_answer(name, search.in_order, changes))
    short, enough = sorted(search.narrow(*changes[0]), key=lambda each: each.reaches)

    # The full run has its own grid and its own checks, and the last word.
    value = enough.value
    step = math.copysign(search.tolerance(value), value - short.value)
    for retreat in (*RETREATS, 0):
        result = run_comparison(problem_at(value), settings, states, choice, watch)
        inside = CombinedSet.of(result).contains(states)
        enough = search.looks[value] = _judged(value, result.report["at"], inside)
        if enough.reaches or (further := search.rounded(value + retreat * step)) == value:
            break
        short, value = enough, further
    found = {"name": name, "value": value, "range": [low, high], "confirmed": enough.reaches}
    found |= {"bracket": sorted([short.value, value])}
    found |= {"reaches": _side(enough, search, step), "misses": _side(short, search, -step)}
    found["tried"] = [
        {"value": each.value, "reaches": each.reaches, "basis": each.basis}
        for each in search.in_order
    ]
    return replace(result, report=result.report | {"found": found})


def _range(find: object) -> tuple[str, float, float]:
    try:
        ((name, (low, high)),) = find.items()  # type: ignore[attr-defined]
    except (AttributeError, TypeError, ValueError):
        raise ProblemError(
            'find must map one name to its range, as in {"limit": (0.5, 2)}'
        ) from None
    low, high = (as_number(end, f"an end of the range of {name}") for end in (low, high))
    if not 0 < high - low < math.inf:
        raise ProblemError(f"the range of {name} is {low:g} to {high:g}, but must run upwards")
    return str(name), low, high


def _counts(make: Callable[[float], Problem], low: float, high: float) -> bool:
    """Whether the constant takes whole values only, as a horizon or a delay does."""
    if low % 1 or high % 1:
        return False
    try:
        make(low + FRACTION)
    except ProblemError:
        return True
    return False


def _look(value: float, problem: Problem, settings: Settings, states: Floats, watch: Watch) -> Look:
    """Solve for the `states` alone."""
    from scipy.special import ndtri

    runner = _StatesRunner(problem, settings, Section.choose(problem, None), watch, states)
    if len(runner.asked):
        if settings.automatic:
            solve_for_states(runner)
        else:
            runner.solve_each(settings.methods)
        runner.finish()
    combined = CombinedSet(problem, runner.solutions)
    rows = answer(combined, states)
    if settings.automatic:
        settle_by_simulation(combined, rows, replace(settings, effort=SIMULATED * settings.effort))

    scores, estimated = np.full(len(states), -np.inf), np.zeros(len(states), np.bool_)
    for claim in combined.estimates:
        readings = np.array([row[claim.kind.key] for row in rows])
        estimated |= claim.holds(readings)
        if isinstance(claim, SampledClaim):
            scores = np.maximum(scores, ndtri(readings))
        elif combined.dp:
            scores = np.maximum(scores, combined.dp.score(states))
    answers = np.array([row["answer"] for row in rows])
    is_short = np.array([row.get("trial", {}).get("short", False) for row in rows])
    look = _judged(value, rows, (answers == "yes") | (estimated & (answers != "no") & ~is_short))
    worst = np.where(problem.status(states, 0)[0], np.inf, scores).min()
    margin = float(worst) - float(ndtri(problem.beta))
    return replace(look, margin=margin) if (margin >= 0) == look.reaches else look


def _judged(value: float, rows: list[Entry], inside: Bools) -> Look:
    """All must be inside, so the weakest yes counts. One outside is enough, so the strongest no."""
    ranks = np.array([{None: 0, "simulation": 1}.get(row["settled_by"], 2) for row in rows])
    reaches = bool(inside.all())
    return Look(value, reaches, BASES[ranks.min() if reaches else ranks[~inside].max()])


def _side(end: Look, search: Crossing, outwards: float) -> Entry:
    """An end of the bracket, and the nearest value from there on with more than an estimate."""
    settled = [
        {"value": each.value, "basis": each.basis}
        for each in search.in_order[:: 1 if outwards > 0 else -1]
        if (each.value - end.value) * outwards >= 0
        and each.reaches == end.reaches
        and each.basis != BASES[0]
    ]
    return {"value": end.value, "basis": end.basis, "settled": next(iter(settled), None)}


def _no_single_answer(name: str, looks: list[Look], changes: list[tuple[Look, Look]]) -> str:
    span = f"the range {looks[0].value:.10g} to {looks[-1].value:.10g} of {name}"
    if changes:
        parts = [
            f"they {'begin' if above.reaches else 'cease'} to between {below.value:.10g} and "
            f"{above.value:.10g}"
            for below, above in changes
        ]
        is_estimate = any(each.basis == BASES[0] for pair in changes for each in pair)
        doubt = " That is an estimate, which a coarse grid or too few inputs can mislead."
        return (
            f"{span} holds more than one answer to where the states all reach beta: "
            f"{', and '.join(parts)}.{doubt * is_estimate} Give a range round one of them"
        )
    bases = " or ".join(BASIS_WORDS[b] for b in BASES if any(each.basis == b for each in looks))
    what = "the states all reach beta" if looks[0].reaches else "some state misses beta"
    said = f"{span} holds no answer: {what} at each of the {counted(len(looks), 'value')} tried"
    known = [each for each in looks if math.isfinite(each.margin)]
    if len({each.margin for each in known}) < 2:
        return f"{said}, by {bases}"
    nearest = min(known, key=lambda each: abs(each.margin))
    return f"{said}, by {bases}. It is closest at {nearest.value:.10g}"
