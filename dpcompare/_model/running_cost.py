"""What a step costs, as a formula in its state and in the input that acts on the plant."""

from dataclasses import replace
from numbers import Real

import numpy as np

from .._arrays import Floats
from .._errors import ProblemError
from .._formula.graph import Formula, evaluate
from .._formula.parser import names_in, to_text
from .._formula.scope import Scope
from .._messages import quoted


def cost_text(given: object, scope: Scope) -> str:
    """The expression, written out in full if it uses the scope's constants or terms."""
    if isinstance(given, Real) and not isinstance(given, bool):
        given = f"{given}"
    if not isinstance(given, str):
        raise ProblemError(f"cost is {quoted(given)}, but must be an expression, such as 'u1^2'")
    formula = scope.parse(given, "cost")
    is_plain = {*scope.constants, *scope.given}.isdisjoint(names_in(given))
    return given if is_plain else to_text(formula, "cost")


def with_constants(scope: Scope, system: Scope | None, nominal: dict[str, float]) -> Scope:
    """A problem's scope, with its system's constants and the hidden values' `nominal` ones."""
    return replace(scope, constants={**(system.constants if system else {}), **nominal})


def step_costs(cost: Formula, states: Floats, inputs: Floats) -> Floats:
    """The cost for each row of the states and the inputs. It is an error if one is not finite."""
    costs = evaluate([cost], x=states, u=inputs)[:, 0]
    if not np.isfinite(costs).all():
        row = np.isfinite(costs).argmin()
        raise ProblemError(
            f"cost is {costs[row]} for the state {states[row].tolist()} and the input "
            f"{inputs[row].tolist()}, but must be finite"
        )
    return costs
