"""From which states can a controller keep a noisy system safe and bring it to a target?

    import dpcompare as dc

    problem = dc.load("pendulum")  # a built-in, or a file; or build a `dc.Problem`
    run = dc.compare(problem, at=[0.5, -1])  # it chooses the methods and the grid
    print(run)
    run.plot()
    policy = run.controller([0.5, -1])

Start with `help(dc.Problem)` and `help(dc.compare)`. Each `solve_` function runs one method alone.

The names in `__all__` are the public interface, and `docs/python.md` lists them. Every module
whose name starts with an underscore is internal.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._version import __version__ as __version__

if _TYPE_CHECKING:
    from ._api import compare as compare
    from ._api import load_run as load_run
    from ._checks.risk import estimate_risk as estimate_risk
    from ._errors import LimitError as LimitError
    from ._errors import NumericalError as NumericalError
    from ._errors import ProblemError as ProblemError
    from ._geometry.polytope import Polytope as Polytope
    from ._io.problems.load import load as load
    from ._methods.bounds.solve import solve_bounds as solve_bounds
    from ._methods.dp.solve import solve_dp as solve_dp
    from ._methods.inner.solve import solve_inner as solve_inner
    from ._methods.lagrangian.solve import solve_lagrangian as solve_lagrangian
    from ._methods.minmax.solve import solve_minmax as solve_minmax
    from ._methods.outer.solve import solve_outer as solve_outer
    from ._methods.plans.solve import solve_plans as solve_plans
    from ._model.dynamics.nonlinear import NonlinearSystem as NonlinearSystem
    from ._model.dynamics.system import LinearSystem as LinearSystem
    from ._model.inputs import FiniteInputs as FiniteInputs
    from ._model.noise import Gaussian as Gaussian
    from ._model.noise import Independent as Independent
    from ._model.noise import Samples as Samples
    from ._model.noise import VaryingGaussian as VaryingGaussian
    from ._model.noise import noise_through as noise_through
    from ._model.problem import Problem as Problem
    from ._model.sets.inequalities import Inequalities as Inequalities
    from ._model.sets.obstacle import Obstacle as Obstacle
    from ._simulation.simulate import simulate as simulate
    from ._study.containment import check_containment as check_containment

# Each name is imported on first use, so that `--help` and the set methods do not wait for Numba.
_HOMES = {
    "FiniteInputs": "_model.inputs",
    "Gaussian": "_model.noise",
    "Independent": "_model.noise",
    "Inequalities": "_model.sets.inequalities",
    "LimitError": "_errors",
    "LinearSystem": "_model.dynamics.system",
    "NonlinearSystem": "_model.dynamics.nonlinear",
    "NumericalError": "_errors",
    "Obstacle": "_model.sets.obstacle",
    "Polytope": "_geometry.polytope",
    "Problem": "_model.problem",
    "ProblemError": "_errors",
    "Samples": "_model.noise",
    "VaryingGaussian": "_model.noise",
    "check_containment": "_study.containment",
    "compare": "_api",
    "estimate_risk": "_checks.risk",
    "load": "_io.problems.load",
    "load_run": "_api",
    "noise_through": "_model.noise",
    "simulate": "_simulation.simulate",
    "solve_bounds": "_methods.bounds.solve",
    "solve_dp": "_methods.dp.solve",
    "solve_inner": "_methods.inner.solve",
    "solve_lagrangian": "_methods.lagrangian.solve",
    "solve_minmax": "_methods.minmax.solve",
    "solve_outer": "_methods.outer.solve",
    "solve_plans": "_methods.plans.solve",
}
__all__ = list(_HOMES)

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
