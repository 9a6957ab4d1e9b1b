"""Which of a run's controllers goes into C, and whether it achieves what the run has promised.

The C holds one controller, but a run's "yes" may come from another: from a proof, or from a grid
that is too large to export. So the controller is simulated from the run's set and from its "yes"
states, and the export says where it falls short.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._c.source import Source, TooLargeError
from .._errors import LimitError, NotApplicableError, ProblemError
from .._messages import counted
from .._methods.dp.solution import DPSolution
from .._methods.dp.solve import solve_dp
from .._methods.method import Method, Solved
from .._methods.solution import Solution
from .._methods.table import DP, METHODS
from .._simulation.trials import CLEARLY, Trials
from .combined_set import CombinedSet
from .result import Result
from .survey import Sample

# The starts from all over the set, and the states among which they are sought.
STARTS, TRIED = 500, 4000
# A controller may fall short of β from this share of them, as the run's own estimate may.
TOLERATED = 0.02
# A coarser grid is refused if its controller falls short from this share, or from a "yes" state.
REFUSED = 0.1
# A start's first runs. Its trial has enough for this many failures at the rate 1 − β, as far as
# this many nanoseconds allow for one start.
FIRST_RUNS, FAILURES, START_WORK = 8, 200, 3e8
FEWEST_POINTS, STATES_NAMED = 4, 8


@dataclass(frozen=True)
class Candidate:
    """A controller in C. It misses β from some "yes" states, and from a share of the set."""

    method: str
    source: Source
    missed_states: Floats
    missed_share: float

    @property
    def falls_short(self) -> bool:
        """Whether it achieves less than the run has promised."""
        return len(self.missed_states) > 0 or self.missed_share > TOLERATED

    @property
    def shortfall(self) -> str:
        """Where it misses β, in words that follow "from"."""
        places = [str(state) for state in self.missed_states[:STATES_NAMED].tolist()]
        if (more := len(self.missed_states) - STATES_NAMED) > 0:
            places.append(counted(more, "more state"))
        if self.missed_share > TOLERATED:
            places.append(f"about {self.missed_share:.0%} of the set")
        return " and ".join(places)


def controller_in_c(result: Result, limit: int, starts: Floats | None = None) -> tuple[str, Source]:
    """The best controller whose data fit in `limit` bytes, and the name of its method.

    It is to serve the `starts`, which by default are the states of `at` with a "yes".
    """
    if result.problem.hidden.names or result.problem.actuator or result.problem.measuring:
        raise NotApplicableError("C is not written for hidden values, a delay, a rate or sensors")
    if result.problem.given is not None:
        if result.best is None:
            raise NotApplicableError(
                "the controller is given, so C is written for the best controller and its filter, "
                f"and that run could not be made: {result.report['best']['skipped']}"
            )
        name, source = controller_in_c(result.best, limit, starts)
        source.remarks.append("It is the best controller, and not the one that was given.")
        return name, source
    able = sorted((m for m in METHODS.values() if m.write_c), key=lambda m: m.controller_rank or 0)
    promise = "the run says yes, but " * (starts is None)
    if starts is None:
        rows = result.report["at"]
        starts = np.array([row["state"] for row in rows if row["answer"] == "yes"])
    elif "plans" in result.solutions:
        able = [METHODS["plans"]]
    starts = starts.reshape(-1, result.problem.dimension)
    found: list[Candidate] = []
    refusals: list[Exception] = []
    for method in (each for each in able if each.name in result.solutions):
        try:
            found.append(_candidate(result, method, limit, starts))
        except (LimitError, ProblemError) as refusal:
            refusals.append(refusal)
        # A run that was given its grid keeps to that grid's controller.
        if found and not (found[-1].falls_short and result.report["settings"].get("automatic")):
            break
    if not found and refusals:
        raise refusals[0]
    if not found:
        raise NotApplicableError(
            f"no method that ran ({', '.join(result.solutions)}) has a controller that can be "
            f"written in C; run {' or '.join(method.name for method in able)}"
        )
    best = min(found, key=lambda each: (len(each.missed_states), each.missed_share))
    if best is not found[0]:
        best.source.remarks.append(
            f"The DP's controller falls short of β from {found[0].shortfall}, so this one takes "
            "its place."
        )
    if best.falls_short:
        best.source.remarks.append(
            f"Warning: {promise}this controller does not achieve β, from {best.shortfall}."
        )
    return best.method, best.source


def _candidate(result: Result, method: Method[Any], limit: int, starts: Floats) -> Candidate:
    """The method's C. A grid that the run chose is made coarser until it fits, if that is safe."""
    own, settings = result.solutions[method.name], result.report["settings"]
    try:
        return _judged(result, method.name, own, _written(method, own, limit, starts), starts)
    except TooLargeError as refusal:
        may_shrink = settings.get("automatic") and not result.problem.goal.for_ever
        if not (may_shrink and isinstance(own, DPSolution)):
            raise
        coarser, source = _coarser(own, refusal, limit, settings["threads"])
        source.remarks.append(
            "It was solved again on a coarser grid, to fit the limit on its size."
        )
        candidate = _judged(result, method.name, coarser, source, starts)
        if len(candidate.missed_states) or candidate.missed_share > REFUSED:
            raise LimitError(
                f"{refusal}. The controller on a grid that fits falls short of β from "
                f"{candidate.shortfall}"
            ) from None
        return candidate


def _written(method: Method[Solved], solution: Solved, limit: int, starts: Floats) -> Source:
    assert method.write_c is not None
    method.write_c(source := Source(limit), solution, starts)
    return source


def _coarser(
    dp: DPSolution, refusal: TooLargeError, limit: int, threads: int | None
) -> tuple[DPSolution, Source]:
    size = refusal.size
    while True:
        factor = min((limit / size) ** (1 / dp.problem.dimension), 0.95)
        grid = [int(count * factor) for count in dp.grid]
        if min(grid) < FEWEST_POINTS:
            raise refusal
        dp = solve_dp(dp.problem, grid=grid, inputs=list(dp.input_counts), threads=threads)
        try:
            return dp, _written(DP, dp, limit, np.empty(0))
        except TooLargeError as again:
            size = again.size


def _judged(
    result: Result, method: str, solution: Solution, source: Source, states: Floats
) -> Candidate:
    problem = result.problem
    # Plans serve their own starts alone.
    spread = states[:0] if method == "plans" else _spread_over(CombinedSet.of(result))
    starts = np.vstack([states, spread])
    if isinstance(solution, DPSolution) and not problem.goal.for_ever:
        short = _short(result, solution, starts, len(states), source)
    else:  # A proof serves its own set, and no run shows safety for ever.
        short = ~solution.claims[0].contains(starts) & problem.status(starts, 0)[1]
    share = float(short[len(states) :].sum() / max(len(spread), 1))
    return Candidate(method, source, states[short[: len(states)]], share)


def _spread_over(combined: CombinedSet) -> Floats:
    """Evenly spread states of the run's set. With the inner set alone there is nothing to miss."""
    problem = combined.problem
    sample = Sample.of(problem, combined.dp.box, TRIED) if combined.dp else None
    if sample is None:
        return np.empty((0, problem.dimension))
    return sample.points[combined.contains(sample.points)][:STARTS]


def _short(result: Result, dp: DPSolution, starts: Floats, asked: int, source: Source) -> Bools:
    """Where the policy falls short of β. The first `asked` starts get full trials."""
    problem, rng = dp.problem, np.random.default_rng(result.report["settings"]["seed"])
    trials = Trials(problem, dp.policy_in_c, starts, rng, dp.query_work)
    wanted = FAILURES / (1 - problem.beta) if problem.beta < 1 else np.inf
    most = int(np.clip(START_WORK / trials.run_work / max(asked / 8, 1), FIRST_RUNS**2, wanted))
    is_asked = np.arange(len(starts)) < asked
    tally = trials.run(
        FIRST_RUNS, most, lambda tally: np.where(is_asked, tally.exceeds(CLEARLY), tally.keeps_up)
    )
    if problem.beta**most > CLEARLY:
        source.remarks.append(
            f"It was checked in up to {counted(most, 'run')} from a start, which is too few to "
            "show a risk as small as 1 − β."
        )
    return tally.falls_short(CLEARLY)
