"""The backward recursion that every grid method follows, whatever it carries from step to step."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import TypeVar

from .._compute.machine import Pool
from .._model.problem import Problem
from .lattice import Grid
from .supports import remembering

Stage = TypeVar("Stage")
Carried = TypeVar("Carried")

# With no deadline the end is not known, so progress is half done after this many steps.
HALFWAY = 60


def per_step(
    problem: Problem, grids: Sequence[Grid], build: Callable[[int, Grid, Grid], Stage]
) -> list[Stage]:
    """`build(step, grid, following)` for each grid but the last. Like steps share one result."""
    built: list[Stage] = []
    once, rule = (
        remembering(lambda grid, onto, *_: build(len(built), grid, onto)),
        problem.goal.rule,
    )
    for step in range(len(grids) - 1):
        data = problem.system_at(step), rule(step), rule(step + 1)
        built.append(once(*grids[step : step + 2], *data))
    return built


def backward(
    deadline: int | None,
    carried: Carried,
    step_back: Callable[[int, Carried, Pool], Carried],
    pool: Pool,
) -> Iterator[tuple[int, Carried]]:
    """Each step from the last to 0, with what `step_back` makes of that of the step after it.

    With no deadline every step is step 0, and they go on until the caller stops asking.
    """
    for done in count() if deadline is None else range(deadline):
        if deadline is None:
            step, share = 0, pool.share(done, done + HALFWAY, 0)
        else:
            step, share = deadline - 1 - done, pool.share(done, deadline)
        carried = step_back(step, carried, share)
        yield step, carried


def run_backward(
    deadline: int, carried: Carried, step_back: Callable[[int, Carried, Pool], Carried], pool: Pool
) -> Carried:
    """What `backward` gives for step 0."""
    steps = backward(deadline, carried, step_back, pool)
    del carried  # So that no step's arrays outlive their use.
    return deque(steps, maxlen=1)[0][1]
