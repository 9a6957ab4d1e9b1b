"""The plans from some starts, in C. The code is in `_c/templates/follow.c`."""

import numpy as np

from ..._arrays import Floats
from ..._c.formulas import filling
from ..._c.source import Source, comment, macros, template
from ..._errors import NotApplicableError
from ..._messages import counted
from ..._model.controller import Controller, Steer
from .plan import Following, Plans, allowed_inputs
from .solution import PlansSolution


class _PlansTwin(Controller):
    """Plans that see the states rounded, as the C does."""

    def __init__(self, source: Source, own: Following) -> None:
        self._rounded, self._own, self.work = source.rounded, own, own.work

    def start(self, states: Floats) -> Steer:
        steer = self._own.start(states)
        return lambda now, step: steer(
            now._replace(states=self._rounded(now.states).astype(np.float64)), step
        )


def write_controller(source: Source, solution: PlansSolution, starts: Floats) -> None:
    """Add the declarations, the code and the tables."""
    if not len(starts):
        raise NotApplicableError(
            "a plan is for one start, so C for plans needs the starts: give --at states that get "
            'a "yes", or in Python give any as starts'
        )
    problem, plans = solution.problem, solution.plans_from(starts)
    about = "A plan for each of these starts, and a linear feedback that follows it."
    listed = [f"{number}: {start}" for number, start in enumerate(starts.tolist())]
    source.header.append(f"{comment(about, *listed)}\n{macros(CONTROLLER_PLANS=len(starts))}")
    source.header.append(template("follow.h"))
    body = filling("input", source.within(problem.input_set, allowed_inputs(problem.input_set)))
    about, parameters = "The allowed input for the wanted one, u.", "const double *u, double *input"
    source.code.append(f"#define ALLOW {source.function(about, 'void', 'allow', parameters, body)}")
    source.named_tables(
        "At step k a plan wants FORWARD[k] + GAINS[k] (state - PATHS[k]).",
        PATHS=plans.states[:, :-1],
        FORWARD=plans.inputs,
        GAINS=plans.gains,
        PERIODS=problem.period_lengths,
        RANGES=np.ptp(solution.planner.model.box, axis=0),
        REACHES=solution.contains(starts).astype(np.int16),
    )
    source.code.append(template("follow.c"))
    source.remarks.append(
        f"It serves only the {counted(len(starts), 'start')} that the header lists."
    )
    source.check_size("give fewer starts")
    tables = plans.states, plans.inputs, plans.gains
    rounded = Plans(*(source.rounded(each).astype(np.float64) for each in tables))

    def nearest(states: Floats) -> Plans:
        return rounded[np.abs(states[:, None] - starts).sum(axis=2).argmin(axis=1)]

    source.twin = lambda lean, calm: _PlansTwin(source, Following(problem, nearest))
