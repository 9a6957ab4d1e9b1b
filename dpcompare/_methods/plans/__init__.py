"""Internal. A plan for each start: one good path, and a linear feedback that follows it.

`pilot.py` learns which guesses to make. A start then takes these steps, in `planner.py`: guess a
path (`guesses.py`), improve it (`descent.py`, by way of `passes.py`), and simulate it (`judge.py`).
`routes.py` turns the goal into margins, and `model.py` the dynamics into programs.
"""

from ..description import SetKind

PLANNED_SET = SetKind("plans", "Planned set", "the planned set", "cautious estimate")

TAKES = frozenset(
    {
        *("formulas", "flow", "function", "offset", "time_varying", "periodic"),
        *("curved_inputs", "other_noise", "varying_noise"),
        *("obstacles", "timed_obstacles", "curved_sets", "union_target", "no_target"),
        *("first_hit", "task"),
        *("added_uncertain", "uncertain", "discrete_draws", "continuous_draws", "delay", "rate"),
    }
)
