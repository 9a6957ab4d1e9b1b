"""The work and the memory that value iteration takes, known before any of it is done."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..._compute.compiler import KEPT_SEARCHES, compile_cost
from ..._errors import LimitError
from ..._formula.graph import in_order, variable
from ..._grid.counts import Counts, grid_counts, input_counts, tail_of
from ..._grid.discretisation import Discretisation
from ..._grid.smoothing import LONGEST_SUM
from ..._model.goal.rules import LOST, Rule
from ..._model.problem import Problem
from .certainty import needs_minmax
from .chances import Chance
from .faces import faces_of
from .infinite_horizon import expected_work
from .schemes import plan_of
from .stage import Stage

# The arrays of values that the iteration with no deadline holds at once.
ENDLESS_ARRAYS = 10
# The operations that a search spends on interpolating, for each corner of a cell.
PER_CORNER = 60


def work(problem: Problem, grid: Counts, inputs: Counts, scheme: str | None = None) -> float:
    """About how many nanoseconds one core takes for `solve_dp`."""
    stages = plan_of(problem, grid, inputs, scheme).stages
    if problem.goal.deadline is None:
        return expected_work(stages[0])
    total = sum(stage.set_up + stage.work * count for stage, count in Counter(stages).items())
    return total * (1 + needs_minmax(stages[0]))


def set_up_work(problem: Problem) -> float:
    """About how many nanoseconds it takes to compile a problem's searches, with an empty cache.

    That is once for all grids. Each shape of a step has a search, and one more reads values out.
    """
    goal, sizes = problem.goal, set[int]()
    steps = {(problem.transition(k), goal.rule(k + 1)) for k in range(goal.deadline or 1)}
    for transition, rule in steps:
        shared = len(in_order(transition.next_formulas or ())) + PER_CORNER * 2**problem.dimension
        sizes |= {shared + size for size in _face_sizes(problem, rule)}
    return sum(map(compile_cost, [*sizes, max(sizes)]))


@lru_cache(maxsize=KEPT_SEARCHES)
def _face_sizes(problem: Problem, rule: Rule) -> list[int]:
    """The operations that the faces of a rule's sets add to the search of each mode."""

    def onward(end: int) -> Chance:
        return Chance.of(variable("scores", end))

    try:
        faces = faces_of(problem, rule)
        chances = [faces.rough_chance(mode, onward) for mode in range(problem.goal.modes)]
    except LimitError:
        return [0]
    return [len(in_order(chance)) for chance in chances]


def memory(
    problem: Problem, grid: Counts, inputs: Counts, scheme: str | None = None, keep: bool = True
) -> int:
    """The most bytes that `solve_dp` holds, with the expected values that its policy keeps.

    A policy that cannot keep them for every step forms them anew for each batch of runs.
    """
    stages = plan_of(problem, grid, inputs, scheme).stages
    counted = Counter(stages).items()
    expected = sum(n * stage.modes * stage.field_bytes(stage.window) for stage, n in counted)
    return bytes_needed(stages, keep) + expected * keep


def bytes_needed(stages: Sequence[Stage], keep: bool) -> int:
    """The arrays that are kept, and the most that any one step holds beside them.

    Work that is done in batches takes some tens of megabytes more, on any grid.
    """
    last, sizes = stages[-1], [stage.grid.size for stage in stages] + [stages[-1].following.size]
    working = max(map(_working_bytes, set(stages)))
    if last.discretisation.problem.goal.deadline is None:
        return working + 8 * ENDLESS_ARRAYS * last.modes * sizes[0]
    per_node = last.modes * (np.dtype(last.kind).itemsize + 2)
    kept = per_node * (sum(sizes) if keep else 2 * max(sizes))
    return int(working + kept + 8 * sum(sizes) * needs_minmax(last))


def _working_bytes(stage: Stage) -> int:
    """What a step holds while it runs: the sums over the noise, the cells' shares, the search."""
    noise, lengths = stage.discretisation.noise, [high - low + 1 for low, high in stage.spans]
    outcomes = sum(len(set(row.tolist()) - {LOST}) for row in stage.rule.table)
    numbers = 2 * stage.summed_nodes + (stage.modes + outcomes) * stage.grid.size
    if stage.is_wide.any():
        numbers += (3 + stage.fields * outcomes) * stage.summed_nodes
    if not noise.is_separable or (not noise.gaussian and max(lengths) > LONGEST_SUM):
        sides = np.maximum(stage.following.shape, stage.window.shape) + np.array(lengths, float)
        numbers += 4 * int((sides + stage.is_wide * np.array(lengths)).prod())
    kept = stage.dynamics.bytes_kept(stage.grid) if stage.dynamics.formulas is None else 0
    fields = max(8 * stage.summed_nodes, stage.modes * stage.field_bytes(stage.window))
    return 8 * numbers + fields + kept


def usual_counts(problem: Problem) -> tuple[list[int], tuple[int, ...]]:
    """The default points on each state and input axis. It is 1 where the problem fixes them."""
    counts, ticks = grid_counts(problem, None), input_counts(problem, None)
    values = Discretisation.of(problem, ticks, tail_of(problem)).whole_values([1] * len(counts))
    return [1 if values and values.is_fixed[k] else n for k, n in enumerate(counts)], ticks
