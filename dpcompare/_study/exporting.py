"""Which of a run's controllers goes into C, and whether it achieves what the run has promised.

The C holds one controller, but a run's "yes" may come from another: from a proof, or from a grid
that is too large to export. So the controller is simulated from the run's set and from its "yes"
states, and the export says where it falls short.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Bools, Floats
from .._c.source import Source, TooLargeError
from .._errors import LimitError, NotApplicableError, ProblemError
from .._messages import counted
from .._methods.dp.c_code import LEAST_RISK
from .._methods.dp.calm import CalmPolicy
from .._methods.dp.solution import DPSolution
from .._methods.dp.solve import solve_dp
from .._methods.nominal import box_of
from .._methods.table import METHODS
from .._model.controller import Controller, GivenPolicy
from .._simulation.plain import controller_of
from .._simulation.trials import CLEARLY, Trials
from .c_loop import ExportedLoop
from .c_selftest import write_selftest
from .combined_set import CombinedSet
from .handover import Handover
from .result import Result
from .survey import Sample

# The starts from all over the set, and the states among which they are sought. There are
# fewer of those for a set that simulates each.
STARTS, TRIED, TRIED_BY_RUNS = 500, 4000, 100
# A controller may fall short of β from this share of them, as the run's own estimate may.
TOLERATED = 0.02
# Two controllers that are as good may differ by this share, as starts on the edge go either way.
BY_CHANCE = 0.005
# A coarser grid or `float` is refused if it falls short from this share, or from a "yes" state.
REFUSED = 0.1
# A start's first runs. Its trial has enough for this many failures at the rate 1 − β, as far as
# this many nanoseconds allow for one start.
FIRST_RUNS, FAILURES, START_WORK = 8, 200, 3e8
# That work is stretched up to this many times, where the runs can then show a risk of 1 − β.
STRETCH = 4
# A step of the calm controller takes about this many times the safest one's work, and one of a
# twin this many.
CALM_WORK, TWIN_WORK = 3, 10
FEWEST_POINTS, STATES_NAMED = 4, 8


@dataclass(frozen=True)
class Candidate:
    """A controller in C. It misses β from some "yes" states, and from a share of the set."""

    method: str
    loop: ExportedLoop
    source: Source
    missed_states: Floats
    missed_share: float

    @property
    def misses(self) -> tuple[int, float]:
        """Lower for a better one."""
        return len(self.missed_states), self.missed_share

    @property
    def is_unfit(self) -> bool:
        """Whether it falls too far short to stand in for the run's own controller."""
        return len(self.missed_states) > 0 or self.missed_share > REFUSED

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


def controller_in_c(
    result: Result, limit: int, starts: Floats | None = None, in_float: bool = False
) -> tuple[str, Source]:
    """The best controller whose data fit in `limit` bytes, and the name of its method.

    It is to serve the `starts`, which by default are the states of `at` with a "yes".
    """
    if in_float and (result.problem.goal.for_ever or 1 - result.problem.beta < LEAST_RISK * 0.999):
        goal = "staying safe for ever" if result.problem.goal.for_ever else "so small a risk"
        raise NotApplicableError(
            f"C in float is checked by simulation, which cannot show {goal}; export it in double, "
            f"or give a horizon and a β of at most {1 - LEAST_RISK}"
        )
    if result.problem.given is not None:
        if result.best is None:
            raise NotApplicableError(
                "the controller is given, so C is written for the best controller and its filter, "
                f"and that run could not be made: {result.report['best']['skipped']}"
            )
        name, source = controller_in_c(result.best, limit, starts, in_float)
        source.remarks.append("It is the best controller, and not the one that was given.")
        return name, source
    # The estimator's C is that of its law, within a filter.
    able = [m for m in METHODS.values() if m.write_c or m.name == "estimator"]
    able.sort(key=lambda m: m.controller_rank or 0)
    promise = "the run says yes, but " * (starts is None)
    if starts is None:
        rows = result.report["at"]
        starts = np.array([row["state"] for row in rows if row["answer"] == "yes"])
    elif "plans" in result.solutions:
        able = [METHODS["plans"]]
    starts = starts.reshape(-1, result.problem.dimension)
    exporter = Exporter(result, limit, starts, in_float)
    found: list[Candidate] = []
    refusals: list[Exception] = []
    for method in (each for each in able if each.name in result.solutions):
        try:
            found.append(exporter.candidate(method.name))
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
    best = min(found, key=lambda each: each.misses)
    if best is not found[0]:
        best.source.remarks.append(
            f"The {'DP' if found[0].method == 'dp' else found[0].method}'s controller falls short "
            f"of β from {found[0].shortfall}, so this one takes its place."
        )
    if best.falls_short:
        best.source.remarks.append(
            f"Warning: {promise}this controller does not achieve β, from {best.shortfall}."
        )
    known = np.vstack([starts, exporter.spread(best.loop)])
    write_selftest(best.source, best.loop, result.solutions[best.method], known)
    return best.method, best.source


@dataclass(frozen=True, eq=False)
class Exporter:
    """It writes a run's controllers, and tries them from the `starts` and from all over the set."""

    result: Result
    limit: int
    starts: Floats
    in_float: bool

    def candidate(self, method: str) -> Candidate:
        """The method's C. A grid that the run chose is made coarser to fit, if that is safe."""
        problem, settings = self.result.problem, self.result.report["settings"]
        loop = ExportedLoop.of(problem, method, self.result.solutions[method])
        try:
            found = self._best_of(method, loop)
        except TooLargeError as refusal:
            may_shrink = settings.get("automatic") and not problem.goal.for_ever
            if not (may_shrink and isinstance(loop.law, DPSolution)):
                raise
            found = self._coarser(method, loop, refusal)
            found.source.remarks.append(
                "It was solved again on a coarser grid, to fit the limit on its size."
            )
            if found.is_unfit:
                raise LimitError(
                    f"{refusal}. The controller on a grid that fits falls short of β from "
                    f"{found.shortfall}"
                ) from None
        if self.in_float and found.is_unfit:
            raise NotApplicableError(
                f"in float, the controller falls short of β from {found.shortfall}; export it in "
                "double, or state the problem in units that keep the states near 0"
            )
        return found

    def spread(self, loop: ExportedLoop) -> Floats:
        """Evenly spread states of the run's set. Plans serve their own starts alone."""
        return self.starts[:0] if loop.method == "plans" else self._spread

    @cached_property
    def _handover(self) -> Handover:
        return Handover.of(CombinedSet.of(self.result), self.result.report)

    @cached_property
    def _spread(self) -> Floats:
        """With the inner set alone there is nothing to miss."""
        combined, problem, sample = self._handover.combined, self.result.problem, None
        if combined.dp:
            sample = Sample.of(problem, combined.dp.box, TRIED)
        elif "estimator" in combined.solutions:
            lower, upper = box_of(problem)
            sample = Sample.of(problem, (lower, upper), TRIED_BY_RUNS)
        if sample is None:
            return np.empty((0, problem.dimension))
        return sample.points[combined.contains(sample.points)][:STARTS]

    def _best_of(self, method: str, loop: ExportedLoop) -> Candidate:
        """The calm controller, unless it misses a "yes" or more of the set than the safest does."""
        hold, calm, has_filter = None, self._handover.calm, isinstance(loop.law, DPSolution)
        with suppress(NotApplicableError):
            hold = self._handover.hold
        if isinstance(hold, CalmPolicy):
            unfiltered = hold.law if hold.law.gain.any() else None
            hold = replace(hold, dp=loop.law) if has_filter else unfiltered
        loop = replace(loop, hold=hold)
        if not (calm and has_filter):
            return self._judged(method, loop)
        ours = self._judged(method, replace(loop, calm=replace(calm, dp=loop.law)))
        if not len(ours.missed_states) and ours.missed_share <= BY_CHANCE:
            return ours
        safest = self._judged(method, loop)
        is_lost = ~(ours.missed_states[:, None] == safest.missed_states).all(axis=2).any(axis=1)
        if not is_lost.any() and ours.missed_share <= safest.missed_share + BY_CHANCE:
            return ours
        safest.source.remarks.append(
            "It is the safest controller, as the calm one falls short of β from more states."
        )
        return safest

    def _coarser(self, method: str, loop: ExportedLoop, refusal: TooLargeError) -> Candidate:
        dp, size, threads = loop.law, refusal.size, self.result.report["settings"]["threads"]
        while True:
            factor = min((self.limit / size) ** (1 / dp.problem.dimension), 0.95)
            grid = [int(count * factor) for count in dp.grid]
            if min(grid) < FEWEST_POINTS:
                raise refusal
            dp = solve_dp(dp.problem, grid=grid, inputs=list(dp.input_counts), threads=threads)
            try:
                return self._best_of(method, replace(loop, law=dp))
            except TooLargeError as again:
                size = again.size

    def _judged(self, method: str, loop: ExportedLoop) -> Candidate:
        problem, states, spread = loop.problem, self.starts, self.spread(loop)
        loop.write(source := Source(problem, self.limit, self.in_float), states)
        starts = np.vstack([states, spread])
        if self.in_float or (isinstance(loop.law, DPSolution) and not problem.goal.for_ever):
            short = self._short(loop, source, starts)
        else:  # A proof serves its own set, and no run shows safety for ever.
            claim = self.result.solutions[method].claims[0]
            short = ~claim.contains(starts) & problem.status(starts, 0)[1]
        share = float(short[len(states) :].sum() / max(len(spread), 1))
        return Candidate(method, loop, source, states[short[: len(states)]], share)

    def _short(self, loop: ExportedLoop, source: Source, starts: Floats) -> Bools:
        """Where the C falls short of β. The starts that were asked for get full trials."""
        problem, law, asked = loop.problem, loop.law, len(self.starts)
        own: Controller
        if self.in_float:
            assert source.twin is not None
            own = source.twin(0, loop.calm)
        else:
            own = controller_of(law.problem, loop.calm or law.policy_in_c)
        work, cases = own.work, problem.hidden.held_cases
        if isinstance(law, DPSolution):
            work = law.query_work * (TWIN_WORK if self.in_float else CALM_WORK if loop.calm else 1)
            if problem.hidden.uncertain and not loop.kalman:
                own, cases = law.under_attack(own), cases[:1]
        policy = GivenPolicy(loop.around(own, self.in_float), problem.seen)
        rng = np.random.default_rng(self.result.report["settings"]["seed"])
        wanted = FAILURES / (1 - problem.beta) if problem.beta < 1 else np.inf
        is_asked, short = np.arange(len(starts)) < asked, np.zeros(len(starts), np.bool_)
        for case in cases:
            trials = Trials(
                problem.holding(case) if case.size else problem, policy, starts, rng, work
            )
            allowed = START_WORK / trials.run_work / max(asked / 8, 1)
            if problem.beta ** (STRETCH * allowed) < CLEARLY < problem.beta**allowed:
                allowed = math.log(CLEARLY, problem.beta) + 1
            most = int(np.clip(allowed, FIRST_RUNS**2, wanted))
            tally = trials.run(
                FIRST_RUNS, most, lambda own: np.where(is_asked, own.exceeds(CLEARLY), own.keeps_up)
            )
            short |= tally.falls_short(CLEARLY)
        if problem.beta**most > CLEARLY:
            source.remarks.append(
                f"It was checked in up to {counted(most, 'run')} from a start, which is too few to "
                "show a risk as small as 1 − β."
            )
        return short
