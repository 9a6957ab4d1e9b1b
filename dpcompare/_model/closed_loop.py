"""A problem with a given law, rewritten as a system with no input for the methods on a grid."""

from dataclasses import replace
from functools import lru_cache

from .._formula.graph import variables
from .dynamics.rewired import rewired
from .problem import Problem


def closed_loop(problem: Problem) -> Problem:
    """The same question with no input. A problem that has no plain law comes back as it is."""
    return _closed_loop(problem) if "law" in problem.features else problem


@lru_cache(maxsize=8)
def _closed_loop(problem: Problem) -> Problem:
    assert problem.given is not None
    assert problem.given.formulas is not None
    hidden = variables("u", len(problem.hidden.names))
    applied = *problem.given.formulas.inputs, *hidden
    system = problem.with_each_system(lambda each: rewired(each, len(hidden), applied))
    return replace(
        problem,
        system=system,
        inputs=None,
        input_names=(),
        controller=None,
        initial=None,
        cost=None,
    )
