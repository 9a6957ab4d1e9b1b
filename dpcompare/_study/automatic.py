"""The run that chooses for itself. It proves, estimates what is left open, and checks that.

Its budget is counted in work that is known before it is done, so a result repeats on any machine.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from .._checks.audit import WITHDRAWN
from .._errors import LimitError, NotApplicableError
from .._grid.counts import has_small_risk
from .._methods.method import Method, OverBudgetError
from .._methods.table import DP, METHODS
from .._model.features import FEATURES
from .beside_best import MOST_GRID_STATES
from .checking import check_estimate, check_proofs
from .combined_set import FINE_POINTS, CombinedSet
from .result import Entry
from .runner import MethodRunner, timed
from .survey import open_share

if TYPE_CHECKING:
    from .refinement import Refined

# Rough nanoseconds of one core at an effort of 1, for one state, for two, for three and for more:
# for each proof, and for all the grids of the estimate.
PROOF_WORK = (1e9, 1.5e9, 1.5e10, 3e10)
GRID_WORK = (1e10, 1e10, 3.5e10, 6e10)
# A proof gets this many times more for states of `at` that are still unknown, and more again
# where the risk is too small for simulation to decide them.
FOR_STATES = (3.0, 12.0)
MEMORY = 1.5e9
ALGORITHM_1, INNER, OUTER = METHODS["lagrangian"], METHODS["inner"], METHODS["outer"]
MONTE_CARLO, PLANS, ESTIMATOR = METHODS["monte_carlo"], METHODS["plans"], METHODS["estimator"]
# Proofs that leave less than this share of the set open are the answer. If they leave less than the
# second, no further proof is worth its full work.
PINNED, NEARLY_PINNED = 0.01, 0.03
# A grid with fewer points per axis than this adds nothing to proofs that leave less than this open.
USEFUL_POINTS, LOOSE = 16, 0.25
# Plans are made where the budget buys a grid fewer points per axis than `FINE_POINTS`. The grid
# then keeps a share of its budget, and none at all under this many points.
FEWEST_POINTS, BESIDE_PLANS = 6, 0.3


@dataclass(frozen=True)
class Findings:
    """How the estimate is to be read, as in `CombinedSet`, and how it was refined and checked."""

    level: float | None = None
    is_rehearsed: bool = False
    notes: Entry = field(default_factory=dict)

    @property
    def entry(self) -> Entry:
        """The keys of the report's `answer`."""
        return {"level": self.level, "rehearsed": self.is_rehearsed} | self.notes


def solve_automatically(runner: MethodRunner) -> Findings:
    """Fill `runner` with solutions."""
    problem, effort, seed = runner.problem, runner.settings.effort, runner.settings.seed
    names = runner.settings.methods
    methods = [METHODS[name] for name in names if _takes(runner, METHODS[name])]
    proofs = [method for method in methods if method not in (DP, MONTE_CARLO, PLANS, ESTIMATOR)]
    left_open = _prove(runner, proofs)
    if left_open <= PINNED / max(effort, 1.0):
        left_open = 0.0

    if problem.measuring and ESTIMATOR in methods:
        _try(runner, ESTIMATOR, np.inf)
    # Where no input is left to choose, simulation does better than a grid of many states.
    may_sample = problem.is_closed and MONTE_CARLO in methods and left_open > 0
    is_large = may_sample and problem.dimension > MOST_GRID_STATES
    refined, work = None, _allowed(runner, GRID_WORK)
    if PLANS in methods and _plans_instead(runner, left_open):
        work *= BESIDE_PLANS
    if DP in methods and DP.name not in runner.refusals and not (is_large and problem.given):
        asked = runner.asked[: 0 if is_large else None]
        refined = _estimate(runner, work, 0.0 if is_large else left_open, asked)
    if may_sample and (is_large or refined is None):
        _try(runner, MONTE_CARLO, np.inf)
        if MONTE_CARLO.name in runner.solutions:
            return Findings()
    if refined is None:
        for method in proofs:  # They are all that there is, whatever they cost.
            if not method.on_grid and isinstance(runner.refusals.get(method.name), OverBudgetError):
                _try(runner, method, np.inf)

    runner.watch("checking", 0.0)
    # The sampled sets come from simulation already.
    unchecked = {
        name: each
        for name, each in runner.solutions.items()
        if name not in (PLANS.name, ESTIMATOR.name)
    }
    combined, notes = CombinedSet(problem, unchecked), dict[str, Any]()
    if refined is not None:
        notes["refinement"] = refined.entry
    if refined is None or not left_open:
        check = check_proofs(combined, seed)
        return Findings(WITHDRAWN if refined else None, False, notes | check)
    if problem.goal.for_ever:
        return Findings(notes=notes)
    found, is_rehearsed = check_estimate(combined, runner.settings)
    check = {key: value for key, value in asdict(found).items() if key != "level"}
    return Findings(found.level, is_rehearsed, notes | {"check": check})


def solve_for_states(runner: MethodRunner) -> None:
    """Fill `runner` with the fewest solutions that judge the states that were asked about."""
    from .grid_costs import GridCosts

    problem, work = runner.problem, _allowed(runner, GRID_WORK)
    taken = {name for name in runner.settings.methods if _takes(runner, METHODS[name])}
    try:
        is_fine = DP.name in taken and (
            GridCosts(problem, MEMORY).points_per_axis(work) >= FINE_POINTS
        )
    except (LimitError, NotApplicableError):
        is_fine = False
    if OUTER.name in taken:
        _try(runner, OUTER, _allowed(runner, PROOF_WORK))
    others = [ESTIMATOR] * bool(problem.measuring) + [MONTE_CARLO] * problem.is_closed
    for method in [DP] * is_fine + [*others, INNER, PLANS] + [DP] * (not is_fine):
        if method.name in taken and method is DP:
            _estimate_states(runner, work)
        elif method.name in taken:
            _try(runner, method, work if method is PLANS else np.inf)
        if method.name in runner.solutions:
            return


def _estimate_states(runner: MethodRunner, work: float) -> None:
    """Value iteration, refined for the states that were asked about."""
    from .._compute.machine import Pool
    from .grid_costs import GridCosts
    from .refinement import Refinement

    effort = runner.settings.effort
    with runner.attempt(DP) as times:
        costs = GridCosts(runner.problem, MEMORY * max(effort, 1.0))
        pool = Pool.of(runner.settings.threads, partial(runner.watch, DP.name))
        refinement = Refinement(costs, pool, work, effort)
        if not costs.affords(refinement.first, work):
            raise LimitError("even the coarsest grid is past the budget; raise the effort")
        runner.keep(DP, refinement.for_states(runner.asked), times)


def _takes(runner: MethodRunner, method: Method[Any]) -> bool:
    """Whether it takes the problem. Its own refusal would advise what this run does anyway."""
    if lacking := runner.problem.features - method.takes:
        words = ", or with ".join(FEATURES[key] for key in FEATURES if key in lacking)
        runner.refusals[method.name] = NotApplicableError(f"not for a problem with {words}")
    return not lacking


def _allowed(runner: MethodRunner, table: tuple[float, ...]) -> float:
    return runner.settings.effort * table[min(runner.problem.dimension, len(table)) - 1]


def _prove(runner: MethodRunner, proofs: list[Method[Any]]) -> float:
    """Run the proofs with no grid, and then those on one. Return the share that is left open."""
    problem, work = runner.problem, _allowed(runner, PROOF_WORK)
    for method in proofs:
        if not method.on_grid and method is not ALGORITHM_1:
            _try(runner, method, work)
    left_open = open_share(CombinedSet(problem, runner.solutions))
    if ALGORITHM_1 in proofs:  # Its set is cautious, and adds next to nothing to close proofs.
        _try(runner, ALGORITHM_1, work if left_open > LOOSE else 0.0)
    for method in (each for each in proofs if each.on_grid):
        asked, _ = CombinedSet(problem, runner.solutions).open_among(runner.asked)
        if left_open > NEARLY_PINNED / max(runner.settings.effort, 1.0):
            _try(runner, method, work)
        else:
            runner.refusals[method.name] = LimitError("the other proofs leave little open")
        if len(CombinedSet(problem, runner.solutions).open_among(asked)[0]):
            _try(runner, method, FOR_STATES[has_small_risk(problem)] * work, asked)
        if method.name in runner.solutions:
            left_open = open_share(CombinedSet(problem, runner.solutions))
    return left_open


def _try(
    runner: MethodRunner, method: Method[Any], work: float, asked: Floats | None = None
) -> None:
    with runner.attempt(method) as times:
        asked = runner.asked[:0] if asked is None else asked
        options = method.load().plan(runner.problem, work, asked)
        runner.keep(method, runner.solve(method, times, **options), times)


def _plans_instead(runner: MethodRunner, left_open: float) -> bool:
    """Make plans if the proofs leave much open and a grid would be coarse. Say if they were."""
    from .grid_costs import GridCosts

    work = _allowed(runner, GRID_WORK)
    # The inner set is nearly exact, unless it must allow for each face's own worst values.
    is_put_off = isinstance(runner.refusals.get(INNER.name), OverBudgetError)
    has_inner_set = INNER.name in runner.solutions or is_put_off
    if (has_inner_set and not runner.problem.hidden.uncertain) or left_open <= NEARLY_PINNED:
        runner.refusals[PLANS.name] = LimitError("the proofs leave little open")
        return False
    try:
        points = GridCosts(runner.problem, MEMORY).points_per_axis(work)
    except (LimitError, NotApplicableError):
        points = 0.0
    if points >= FINE_POINTS:
        runner.refusals[PLANS.name] = LimitError("the grid is fine enough")
        return False
    _try(runner, PLANS, work)
    if PLANS.name in runner.solutions and 0 < points < FEWEST_POINTS:
        runner.refusals[DP.name] = LimitError(
            f"the budget allows about {points:.0f} points per axis, which would add nothing to the "
            "plans"
        )
    return PLANS.name in runner.solutions


def _estimate(runner: MethodRunner, work: float, left_open: float, asked: Floats) -> Refined | None:
    """Value iteration. Where the set is pinned, it is there for its controller and its values."""
    from .._compute.machine import Pool
    from .grid_costs import GridCosts
    from .refinement import Refinement

    problem, effort = runner.problem, runner.settings.effort
    with runner.attempt(DP) as times:
        costs = GridCosts(problem, MEMORY * max(effort, 1.0))
        pool = Pool.of(runner.settings.threads, partial(runner.watch, DP.name))
        refinement = Refinement(costs, pool, work, effort)
        points = costs.points_per_axis(work)
        if points < USEFUL_POINTS and left_open < LOOSE:
            raise LimitError(
                f"the budget allows about {points:.0f} points per axis, which would add nothing to "
                "the proofs"
            )
        if not costs.affords(refinement.first, work):
            raise LimitError("even the coarsest grid is past the budget; raise the effort")
        with timed(times, compiles=True):
            refined = refinement.run(asked, left_open)
        runner.keep(DP, refined.solution, times)
        return refined
    return None
