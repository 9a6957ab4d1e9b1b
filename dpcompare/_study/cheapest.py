"""The cheapest controller that keeps β from a start.

A grid and plans each give a controller for any price on failure. Simulation searches for the lowest
price at which β is kept, and fresh runs then confirm the cheapest of those that kept it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import LimitError, NotApplicableError
from .._methods import plans
from .._methods.sampled.widening import ALWAYS_SHOWN, extrapolated, scale_for, widened
from .._model.augmented import AugmentedController, augmented, on_a_grid
from .._model.controller import FromStart, GivenPolicy, Policy
from .._model.problem import Problem
from .._simulation.plain import controller_of
from .._simulation.simulate import Simulation, simulate
from .._simulation.trials import CLEARLY, Tally
from .combined_set import FINE_POINTS, CombinedSet
from .result import Entry
from .runner import Watch

if TYPE_CHECKING:
    from .._methods.dp.priced import PricedGrid
    from .._methods.plans.priced import PricedPlans

# Prices lie between these multiples of the safest controller's cost. The second is over 1 − β.
LOWEST_PRICE, HIGHEST_PRICE = 1e-3, 100.0
# The search ends when it has the price to within this factor, or a wider one if it tries several
# at once. It also ends when the cost changes by no more than this share.
CLOSE, FLAT = 1.08, 1e-4
# A candidate's cost comes from this many runs. If they leave it open whether it keeps β, it gets
# those in which β allows so many failures, up to a limit, and must pass at this significance.
RUNS, FAILURES, MOST_RUNS, LIKELY = 2000, 200, 8000, 0.03
# Fresh runs then come in these multiples of that number, with a test at this level after each.
LOOKS, CONFIRMED = (2, 8), 1e-4
# The most candidates that get fresh runs, and the states of `at` that get a cost at an effort of 1.
MOST_CONFIRMED, MOST_STATES = 4, 12
# The runs behind the report's figures for the cheapest controller, whose success is close to β.
REPORTED_RUNS = 20_000

# The problems and policies that a controller is judged by. The worst of them counts.
Ordeals = list[tuple[Problem, Policy]]


class Choice(NamedTuple):
    """The cheapest controller, or None if the usual one stays; and the report's account of it."""

    policy: Policy | None
    entry: Entry


Chosen = dict[tuple[float, ...], Choice]


class _Candidate(NamedTuple):
    """`policy` is for the problem that was designed for. It may be None if it missed β."""

    method: str
    price: float
    cost: float
    success: float
    keeps: bool
    policy: Any


@dataclass(frozen=True, eq=False)
class Cheapest:
    """`usual` gives the controller to beat, and `settings` are those of the run's report."""

    combined: CombinedSet
    usual: Callable[[Floats], Policy]
    settings: Entry
    chosen: Chosen

    def controller(self, start: Floats) -> Policy | None:
        """The cheapest that was confirmed from `start`, or None if the usual one is to serve."""
        problem = self.combined.problem
        if problem.is_closed or not problem.goal.deadline:
            return None
        return self.choice(start).policy

    def add_costs(self, rows: list[Entry], watch: Watch) -> None:
        """Give the first rows of `at` their `cost`, if the run has a controller to simulate."""
        if self.combined.problem.goal.for_ever:
            return
        rows = rows[: math.ceil(MOST_STATES * self.settings["effort"])]
        for index, row in enumerate(rows):
            watch("cost", index / len(rows))
            start = np.array(row["state"])
            if self.combined.problem.is_closed or self.combined.whole_controllers(start):
                row["cost"] = self.choice(start).entry

    def choice(self, start: Floats) -> Choice:
        """What the search finds from `start`."""
        if (key := tuple(start.tolist())) not in self.chosen:
            self.chosen[key] = self._choose(start)
        return self.chosen[key]

    def _choose(self, start: Floats) -> Choice:
        problem = self.combined.problem
        if problem.is_closed:
            return Choice(None, {"given": self._figures(None, start)})
        safest = self._figures(self.combined.controller(start), start)
        usual = self._figures(self.usual(start), start)
        bar = math.inf if usual["cost"] is None else usual["cost"]
        entry: Entry = {
            "safest": safest,
            "usual": usual,
            "cheapest": None,
            "points": [],
            "note": "",
        }
        try:
            self._require_a_choice(start, safest)
            tried: list[_Candidate] = []
            for way in self._ways:
                least = min((each.cost for each in tried if each.keeps), default=bar)
                tried += self._search(way, start, abs(safest["cost"]) or 1.0, least)
        except (LimitError, NotApplicableError) as error:
            return Choice(None, entry | {"note": str(error)})
        tried = sorted((each for each in tried if each.cost < math.inf), key=lambda each: each.cost)
        entry["points"] = [
            {
                "method": each.method,
                "price": each.price,
                "cost": each.cost,
                "risk": 1 - each.success,
            }
            for each in tried
        ]
        left = [each for each in tried if each.keeps and each.cost < bar]
        for attempt in range(MOST_CONFIRMED):
            if not left:
                break
            if self._is_confirmed(best := left[0], start, attempt):
                policy = self._for_plant(best.policy, start)
                found = self._figures(policy, start, REPORTED_RUNS)
                found |= {"method": best.method, "price": best.price}
                if found["cost"] is not None and found["cost"] < bar:
                    return Choice(policy, entry | {"cheapest": found})
                break
            # The next must be safer by more than chance, or it would fail as this one did.
            safer = best.success + (1 - best.success) / math.sqrt(FAILURES)
            left = [each for each in left[1:] if each.success >= safer]
        return Choice(None, entry | {"note": "no cheaper controller was confirmed to keep β"})

    def _require_a_choice(self, start: Floats, safest: Entry) -> None:
        problem = self.combined.problem
        reasons = {
            "the search for a cheaper one needs a finite horizon": not problem.goal.deadline,
            "simulation cannot confirm a β of 1": problem.beta == 1,
            "runs on a log of noise cannot confirm β": problem.noise.confidence < 1,
            "the start is outside the set": not self.combined.contains(start[None])[0],
            "the run ends at its start": not problem.status(start[None], 0)[1][0],
            "no simulated run succeeded": safest["cost"] is None,
        }
        for reason in filter(reasons.get, reasons):
            raise NotApplicableError(reason)

    @cached_property
    def _law(self) -> Any:
        """With sensors, the solution whose controller acts on the filter's estimate."""
        return getattr(self.combined.solutions.get("estimator"), "law", None)

    @cached_property
    def _seen_whole(self) -> Problem:
        """The problem of a controller that sees the state, or takes an estimate for it."""
        if self.combined.problem.measuring and self._law is None:
            raise NotApplicableError("with sensors, a cheaper one needs the method estimator")
        return self._law.problem if self._law else self.combined.problem

    @cached_property
    def _ways(self) -> list[PricedGrid | PricedPlans]:
        """What can give candidates. Only a grid knows the worst that uncertain values can do."""
        from .._methods.dp.priced import PricedGrid
        from .._methods.plans.priced import PricedPlans

        design, settings, own = on_a_grid(self._seen_whole), self.settings, self._law
        own = own or self.combined.plans
        planner = getattr(getattr(own, "whole", own), "planner", None)
        ways: list[PricedGrid | PricedPlans] = []
        if design.features <= plans.TAKES and not design.hidden.uncertain:
            with suppress(LimitError):
                ways.append(PricedPlans(design, planner, settings["seed"]))
        if self.combined.dp or (self._law and not planner):
            grid = PricedGrid(design, FINE_POINTS, settings["effort"], settings["threads"])
            if grid.affordable >= FINE_POINTS / (1 if ways else 2):
                ways.append(grid)
        if not ways:
            cause = "uncertain values" if design.hidden.uncertain else "a problem that has no plans"
            raise NotApplicableError(
                f"with {cause}, a cheaper one needs a fine grid, and the effort to solve it again"
            )
        return ways

    def _search(
        self, way: PricedGrid | PricedPlans, start: Floats, scale: float, bar: float
    ) -> Iterator[_Candidate]:
        """Close in on the lowest price that keeps β, from the side on which it is kept.

        A candidate that costs more than `bar` only shows the way, and gets few runs.
        """
        low, high = LOWEST_PRICE * scale, HIGHEST_PRICE * scale / (1 - self.combined.problem.beta)
        rewrite, least = augmented(self._seen_whole), math.inf
        while high > CLOSE ** math.sqrt(way.together) * low:
            prices = np.geomspace(low, high, way.together + 2).tolist()
            policies = way.policies(rewrite.lift(start) if rewrite else start, prices[1:-1])
            pairs = zip(prices[1:-1], policies, strict=True)
            tried = [self._try(way.method, *pair, start, bar) for pair in pairs]
            yield from tried
            first = next((place for place, each in enumerate(tried) if each.keeps), len(tried))
            low, high = prices[first : first + 2]
            if first and bar < tried[first - 1].cost < math.inf and way.together == 1:
                return  # A higher price would only cost more.
            if first == 0 and abs(tried[0].cost - least) <= FLAT * abs(tried[0].cost):
                return  # No limit is near enough for the price to matter.
            least = tried[first].cost if first < len(tried) else least

    @cached_property
    def _on_trial(self) -> Problem:
        """The problem of the search's runs. A β too near 1 for them is traded for wider noise."""
        problem = self.combined.problem
        beta = min(problem.beta, ALWAYS_SHOWN)
        return widened(problem, beta, scale_for(problem, beta))

    @property
    def _most_runs(self) -> int:
        return int(np.clip(FAILURES / (1 - self._on_trial.beta), 2 * RUNS, MOST_RUNS))

    def _try(self, method: str, price: float, policy: Any, start: Floats, bar: float) -> _Candidate:
        """Every candidate meets the same noise."""
        problem, trial, seed = self.combined.problem, self._on_trial, self._seed(0)
        ordeals = self._ordeals(trial, policy, start)
        worst = _worst(ordeals, start, RUNS, seed)
        cost, tally = worst.cost, _tally(trial, worst)
        if trial is not problem or len(ordeals) > 1:
            cost = simulate(problem, self._for_plant(policy, start), start, RUNS, seed).cost
        cost = math.inf if cost is None else cost
        if cost < bar and not (tally.exceeds(CLEARLY)[0] or tally.falls_short(LIKELY)[0]):
            tally = _tally(trial, _worst(ordeals, start, self._most_runs, seed))
        success = float(extrapolated(problem, trial.beta, tally.shares)[0])
        keeps = bool(tally.exceeds(LIKELY)[0])
        return _Candidate(method, price, cost, success, keeps, policy if keeps else None)

    def _is_confirmed(self, candidate: _Candidate, start: Floats, attempt: int) -> bool:
        """Whether fresh runs of the problem itself show that it keeps β."""
        problem, seed = self.combined.problem, self._seed(2 + attempt)
        ordeals = self._ordeals(problem, candidate.policy, start)
        if self._on_trial is not problem:
            from .._checks.risk import estimate_risk

            risks = (estimate_risk(*ordeal, start, seed) for ordeal in ordeals)
            return all(each.trusted and each.interval[1] <= 1 - problem.beta for each in risks)
        return any(
            _tally(problem, _worst(ordeals, start, look * self._most_runs, seed)).exceeds(CONFIRMED)
            for look in LOOKS
        )

    def _ordeals(self, problem: Problem, policy: Any, start: Floats) -> Ordeals:
        """Uncertain values are held at their ends, and then chosen against the policy."""
        own = self._for_plant(policy, start)
        if not problem.hidden.uncertain:
            return [(problem, own)]
        held = [(problem.holding(values), own) for values in problem.hidden.held_cases]
        attacked = GivenPolicy(policy.under_attack(), policy.problem.dimension)
        return held if problem.measuring else [*held, (problem, self._for_plant(attacked, start))]

    def _for_plant(self, policy: Policy, start: Floats) -> Policy:
        """A candidate, behind the memory of an actuator and the filter of sensors."""
        problem, rewrite = self.combined.problem, augmented(self._seen_whole)
        if not (rewrite or problem.measuring):
            return policy
        own = controller_of(on_a_grid(self._seen_whole), policy)
        own = AugmentedController(rewrite, own) if rewrite else own
        if problem.measuring:
            from .._methods.estimator.controller import Estimating

            estimator: Any = self.combined.solutions["estimator"]
            own = Estimating(estimator.steering().kalman, own)
        return GivenPolicy(FromStart(own, start), problem.seen)

    def _figures(self, policy: Policy | None, start: Floats, runs: int = RUNS) -> Entry:
        """A controller's cost and success in runs that chose nothing, at the nominal values."""
        found = simulate(self.combined.problem, policy, start, runs, self._seed(1))
        return {"cost": found.cost, "success": found.estimate, "runs": found.runs}

    def _seed(self, use: int) -> int:
        return int(np.random.default_rng([self.settings["seed"], 21, use]).integers(2**62))


def _worst(ordeals: Ordeals, start: Floats, runs: int, seed: int) -> Simulation:
    found = (simulate(problem, policy, start, runs, seed) for problem, policy in ordeals)
    return min(found, key=lambda each: each.successes)


def _tally(problem: Problem, found: Simulation) -> Tally:
    return Tally(problem.beta, np.array([found.runs]), np.array([found.runs - found.successes]))
