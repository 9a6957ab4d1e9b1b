"""Which of a run's controllers goes into C, within a limit on its size.

An automatic run refines its grid to place the set's edge, which takes far more cells than a good
policy does. Where that grid is too large, a coarser one is solved, and simulation compares the two.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Floats
from .._c.source import Source, TooLargeError
from .._errors import LimitError, NotApplicableError, ProblemError
from .._methods.method import Estimator, Method
from .._methods.table import METHODS
from .account import Account
from .result import Result
from .simulation import count_successes
from .survey import Sample

# The probability of success that a coarser controller may lose.
MOST_LOSS = 0.01
# The two are compared in this many runs from all over the set, which this many states are tried
# for, and in as many from each of the first few states that the run was asked about.
RUNS, TRIED, MOST_ASKED = 10_000, 20_000, 8
# A loss counts if it is past MOST_LOSS by this many standard errors.
DOUBT = 2.0
FEWEST_POINTS = 4


def controller_in_c(result: Result, limit: int) -> tuple[str, Source]:
    """The best controller whose data fit in `limit` bytes, and the name of its method."""
    able = sorted((m for m in METHODS.values() if m.writes_c), key=lambda m: m.controller_rank or 0)
    refusals: list[Exception] = []
    for method in (each for each in able if each.name in result.solutions):
        try:
            return method.name, _fitted(result, method, limit)
        except (LimitError, ProblemError) as refusal:
            refusals.append(refusal)
    if refusals:
        raise refusals[0]
    raise NotApplicableError(
        f"no method that ran ({', '.join(result.solutions)}) has a controller that can be written "
        f"in C; run {' or '.join(method.name for method in able)}"
    )


def _fitted(result: Result, method: Method, limit: int) -> Source:
    problem, settings = result.problem, result.report["settings"]
    own = solution = result.solutions[method.name]
    may_shrink = isinstance(method, Estimator) and settings.get("automatic")
    first: TooLargeError | None = None
    while True:
        try:
            method.write_c(source := Source(limit), solution)
            break
        except TooLargeError as refusal:
            first, factor = first or refusal, (limit / refusal.size) ** (1 / problem.dimension)
        grid = [int(count * min(factor, 0.95)) for count in solution.grid] if may_shrink else [0]
        if min(grid) < FEWEST_POINTS or problem.goal.for_ever:
            raise first
        inputs = list(own.input_counts)
        solution = method.solver()(problem, grid=grid, inputs=inputs, threads=settings["threads"])
    if first is None:
        return source
    rng = np.random.default_rng(settings["seed"])
    for place, starts in _starts(result, own):
        before, after = (_success(result, each, starts, rng) for each in (own, solution))
        error = np.sqrt((before * (1 - before) + after * (1 - after)) / RUNS)
        found = f"succeeded in {after:.1%} of runs from {place}, against {before:.1%}"
        if before - after > MOST_LOSS + DOUBT * error:
            raise LimitError(f"{first}. The controller on a grid that fits {found}")
        source.remarks.append(f"In simulation it {found} on the run's own grid.")
    source.remarks.insert(0, "It was solved again on a coarser grid, to fit the limit on its size.")
    return source


def _starts(result: Result, solution: Any) -> Iterator[tuple[str, Floats]]:
    """States that the run puts in the set, and that have not won yet, with words for them."""
    problem, account = result.problem, Account.of(result)
    if (sample := Sample.of(problem, solution.box, TRIED)) is not None:
        points = sample.points[problem.status(sample.points, 0)[1]]
        if len(points := points[account.estimated(points)]):
            yield "all over the set", points
    for row in [row for row in result.report["at"] if row["answer"] == "yes"][:MOST_ASKED]:
        yield str(row["state"]), np.array([row["state"]], np.float64)


def _success(result: Result, solution: Any, starts: Floats, rng: np.random.Generator) -> float:
    each = starts[np.arange(RUNS) % len(starts)]
    return float(count_successes(result.problem, solution.policy, each, 1, rng)[0].mean())
