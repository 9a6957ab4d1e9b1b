"""The run that chooses for itself: which methods, how fine a grid, and where the set's edge is.

Its budget is counted in work that is known before it is done, so a result repeats on any machine.
"""

from functools import partial
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import LimitError, NotApplicableError
from .._methods.method import ConvexClaim, Estimator, Method, OverBudgetError
from .._methods.table import METHODS
from .._model.features import FEATURES
from .account import Account
from .calibration import Calibration, calibrate
from .probes import pulled_in
from .refinement import IN_DOUBT, Budget, Refinement
from .result import Entry
from .settling import settle
from .solving import Solving
from .survey import Sample, proved_part
from .trials import CLEARLY, Tally, Trials, run_work

# Rough nanoseconds of one core at an effort of 1, for one state, for two, for three and for more.
WORK = (3e9, 5e9, 5e10, 9e10)
# Few states get little, since they seldom need more. An estimate in doubt gets at least this much.
WORK_IN_DOUBT = 2.5e10
# The share of the work for each proof, for the estimate, and for the simulations that check it.
PROOF_SHARE, ESTIMATE_SHARE, CHECK_SHARE = 0.3, 0.7, 0.2
# The share for a proof that may settle states of `at`, which the others have left open.
STATES_SHARE = 1.0
MEMORY = 1.5e9
# Less effort loosens the tolerances, by at most this factor.
MOST_LEEWAY = 3.0
# Where the proofs leave less than this share of the set open, the first grid will do. Where they
# leave less than the second, no proof on a grid is added.
PINNED, NEARLY_PINNED = 0.01, 0.03
# A grid with fewer points per axis than this adds nothing to proofs that leave less than this open.
USEFUL_POINTS, LOOSE = 16, 0.25
# The states among which the edge is placed, and the starts from which a proved set is checked.
RANKED, EDGE_STARTS, EDGE_RUNS = 20_000, 12, 400


class Automatic:
    """Fills `solving`. Then `entry` tells the report how the estimate was refined and checked."""

    def __init__(self, solving: Solving) -> None:
        self._asked = solving.asked
        self._solving, self._problem = solving, solving.problem
        self._effort, self._seed = solving.settings.effort, solving.settings.seed
        self._work = self._effort * WORK[min(self._problem.dimension, len(WORK)) - 1]
        self._leeway = min(1 / self._effort, MOST_LEEWAY)
        self._level: float | None = None
        self._is_rehearsed = False
        self.entry: Entry = {}

    def solve(self) -> None:
        """Run the proofs that fit the budget, and then refine and check an estimate."""
        methods = [METHODS[name] for name in self._solving.settings.methods]
        methods = [method for method in methods if self._suits(method)]
        proofs = [method for method in methods if not isinstance(method, Estimator)]
        for method in sorted(proofs, key=lambda method: method.on_grid):
            if method.on_grid:
                self._prove_what_is_open(method)
            else:
                self._prove(method, PROOF_SHARE * self._work)
        for method in methods:
            if isinstance(method, Estimator):
                with self._solving.attempt(method) as times:
                    self._estimate(method, times)
        if self._account().estimate is None:
            for method in proofs:  # They are all that there is, whatever they cost.
                refusal = self._solving.refusals.get(method.name)
                if not method.on_grid and isinstance(refusal, OverBudgetError):
                    self._prove(method, np.inf)
            self._check_proved_edge()

    def account(self) -> Account:
        """The set, with the estimate read as simulation has shown it should be."""
        solutions = self._solving.solutions
        return Account(self._problem, solutions, self._level, is_rehearsed=self._is_rehearsed)

    def settle(self, rows: list[Entry]) -> None:
        """Simulate from the states that are still unknown."""
        rows = [row for row in rows if row["answer"] == "unknown" and "conflict" not in row]
        estimate = self._account().estimate
        # A log's own rows say nothing sure of the draws that it lacks.
        if rows and estimate and self._can_simulate and self._problem.noise.confidence == 1:
            solution = self._solving.solutions[estimate.method]
            work = run_work(self._problem, len(solution.inputs))
            settle(self._trials(solution.policy, stream=1), rows, work, self._effort)

    @property
    def _can_simulate(self) -> bool:
        return not self._problem.goal.for_ever

    def _account(self, **more: Any) -> Account:
        return Account(self._problem, self._solving.solutions | more)

    def _trials(self, policy: Any, stream: int) -> Trials:
        return Trials(self._problem, policy, np.random.default_rng([self._seed, stream]))

    def _suits(self, method: Method) -> bool:
        """Whether it takes the problem. Its own refusal would advise what this run does anyway."""
        if lacking := self._problem.features - method.takes:
            words = ", or with ".join(FEATURES[key] for key in FEATURES if key in lacking)
            refusal = NotApplicableError(f"not for a problem with {words}")
            self._solving.refusals[method.name] = refusal
        return not lacking

    def _prove(self, method: Method, work: float, asked: Floats | None = None) -> None:
        with self._solving.attempt(method) as times:
            options = method.plan(self._problem, work, self._asked[:0] if asked is None else asked)
            self._solving.keep(method, self._solving.solve(method, times, **options), times)

    def _prove_what_is_open(self, method: Method) -> None:
        """A proof on a grid: for the whole set, and then for the states that are still unknown."""
        asked = self._undecided(self._asked)
        if 1 - proved_part(self._account()) > NEARLY_PINNED * self._leeway:
            self._prove(method, PROOF_SHARE * self._work)
        else:
            self._solving.refusals[method.name] = LimitError("the other proofs leave little open")
        if len(self._undecided(asked)):
            self._prove(method, STATES_SHARE * self._work, asked)

    def _undecided(self, states: Floats) -> Floats:
        account = self._account()
        states = states[account.possible(states)]
        return states[~account.proved(states)]

    def _estimate(self, method: Estimator, times: Entry) -> None:
        reserve = ESTIMATE_SHARE * max(self._effort * WORK_IN_DOUBT - self._work, 0.0)
        memory = MEMORY * max(self._effort, 1.0)
        budget = Budget(ESTIMATE_SHARE * self._work, memory, self._leeway, reserve)
        solve = partial(self._solving.solve, method, times)
        refinement = Refinement(self._problem, method, solve, budget, self._asked)
        doubt = 1 - proved_part(self._account())
        if refinement.finest < USEFUL_POINTS and doubt < LOOSE:
            raise LimitError(
                f"the budget allows about {refinement.finest:.0f} points per axis, which would add "
                "nothing to the proofs"
            )
        is_pinned = doubt <= PINNED * self._leeway and not len(self._asked)
        refinement.start()
        while not is_pinned and not refinement.is_settled and refinement.refine():
            pass
        if self._can_simulate:
            found = self._calibrate(method, refinement.solution)
            # Two grids can agree and both be wrong. Simulation then has the last word.
            while abs(found.check["shift"]) > IN_DOUBT and refinement.refine(insist=True):
                found = self._calibrate(method, refinement.solution)
            self._level, self._is_rehearsed = found.level, found.is_rehearsed
            self.entry["check"] = found.check
        is_settled = refinement.is_settled or is_pinned
        rounds = {"rounds": refinement.rounds, "moved": refinement.moved, "settled": is_settled}
        asked = {"value_moved": refinement.value_moved} if len(self._asked) else {}
        self.entry["refinement"] = rounds | asked
        self._solving.keep(method, refinement.solution, times)

    def _calibrate(self, method: Estimator, solution: Any) -> Calibration:
        self._solving.watch("checking", 0.0)
        account, problem = self._account(**{method.name: solution}), self._problem
        sample = Sample.of(problem, solution.box, RANKED)
        points = np.empty((0, problem.dimension)) if sample is None else sample.points
        points = points[account.possible(points)]
        proved = account.proved(points)
        points = points[~proved]
        runs = CHECK_SHARE * self._work / run_work(problem, len(solution.inputs))
        trials, scores = self._trials(solution.policy, stream=0), method.score(solution, points)
        rehearse = None if method.resolves_noise(solution) else partial(method.rehearsed, solution)
        claimed = account.estimated(points)
        return calibrate(trials, points, scores, claimed, int(proved.sum()), runs, rehearse)

    def _check_proved_edge(self) -> None:
        """Simulate the proofs' own controllers, from the far ends of their sets."""
        account, n = self._account(), self._problem.dimension
        directions = np.kron(np.eye(min(n, EDGE_STARTS // 2), n), [[1], [-1]])
        tallies: list[Tally] = []
        for claim in account.on_side("inside"):
            if not isinstance(claim, ConvexClaim) or claim.region.is_empty:
                continue
            closed = directions[np.isfinite(claim.region.support(directions))]
            ends = np.reshape([claim.region.support_point(each) for each in closed], (-1, n))
            for end in pulled_in(ends) if len(ends) else ():
                policy = METHODS[claim.method].controller(account.solutions[claim.method], end)
                if policy is not None:
                    trials = self._trials(policy, stream=2 + len(tallies))
                    tallies.append(
                        trials.run(end[None], EDGE_RUNS, EDGE_RUNS, lambda tally: tally.keeps_up)
                    )
        if tallies:
            short = [tally.falls_short(CLEARLY / len(tallies))[0] for tally in tallies]
            runs = sum(int(tally.runs[0]) for tally in tallies)
            self.entry["check"] = {"states": len(short), "runs": runs, "refuted": np.mean(short)}
