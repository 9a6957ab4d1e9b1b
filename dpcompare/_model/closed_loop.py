"""A problem with a given law, rewritten as a system with no input for the methods on a grid."""

from dataclasses import replace
from functools import lru_cache

from .._arrays import Floats
from .._formula.graph import Formula, evaluate, substitute, variables
from .controller import require_finite
from .dynamics.maps import Map
from .dynamics.nonlinear import NonlinearSystem
from .dynamics.system import System
from .problem import Problem


class _Closed(Map):
    """The plant's own step, under the input that the law gives at the start of that step."""

    def __init__(self, plant: System, law: tuple[Formula, ...]) -> None:
        self._plant, self._law = plant, law
        self.feature = next(iter(plant.features & {"flow", "function"}), "formulas")

    def __call__(self, x: Floats, u: Floats) -> Floats:
        inputs = evaluate(self._law, x=x)
        require_finite(inputs, x, "controller.law, which must be defined on the safe set's box,")
        return self._plant.step(x, inputs)

    def unchecked(self, x: Floats, u: Floats) -> Floats:
        return self(x, u)

    @property
    def formulas(self) -> tuple[Formula, ...] | None:
        if (plant := self._plant.formulas) is None:
            return None
        inputs = variables("u", len(self._law))
        return tuple(substitute(plant, dict(zip(inputs, self._law, strict=True))))

    @property
    def cost(self) -> float:
        return super().cost + self._plant.call_cost

    @property
    def reading(self) -> str:
        return self._plant.reading


def closed_loop(problem: Problem) -> Problem:
    """The same question with no input. A problem that has no plain law comes back as it is."""
    return _closed_loop(problem) if "law" in problem.features else problem


@lru_cache(maxsize=8)
def _closed_loop(problem: Problem) -> Problem:
    assert problem.given is not None
    assert problem.given.formulas is not None
    law, states = problem.given.formulas.inputs, problem.dimension
    closed = {each: NonlinearSystem(_Closed(each, law), states, 0) for each in problem.systems}
    steps = [closed[problem.system_at(step)] for step in range(problem.goal.deadline or 1)]
    system = steps if isinstance(problem.system, tuple) else steps[0]
    return replace(problem, system=system, inputs=None, input_names=(), controller=None)
