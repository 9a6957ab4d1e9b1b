"""From which states can a controller keep a noisy system safe and bring it to a target?

The names in `__all__` are the public interface, and `docs/python.md` describes them. Every module
whose name starts with an underscore is internal.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from ._checks.containment import check_containment as check_containment
    from ._checks.simulation import simulate as simulate
    from ._errors import LimitError as LimitError
    from ._errors import NumericalError as NumericalError
    from ._errors import ProblemError as ProblemError
    from ._files.load import load as load
    from ._geometry.polytope import Polytope as Polytope
    from ._grid.bounds import solve_bounds as solve_bounds
    from ._grid.dp import solve_dp as solve_dp
    from ._grid.minmax import solve_minmax as solve_minmax
    from ._model.noise import Gaussian as Gaussian
    from ._model.noise import Independent as Independent
    from ._model.noise import Samples as Samples
    from ._model.problem import Problem as Problem
    from ._model.system import LinearSystem as LinearSystem
    from ._model.system import NonlinearSystem as NonlinearSystem
    from ._report.comparison import compare as compare
    from ._report.saved import load_run as load_run
    from ._sets.inner import solve_inner as solve_inner
    from ._sets.lagrangian import solve_lagrangian as solve_lagrangian
    from ._sets.outer import solve_outer as solve_outer

__version__ = "0.1.0"

# Each name is imported on first use, so that `--help` and the set methods do not wait for Numba.
_HOMES = {
    "Gaussian": "_model.noise",
    "Independent": "_model.noise",
    "LimitError": "_errors",
    "LinearSystem": "_model.system",
    "NonlinearSystem": "_model.system",
    "NumericalError": "_errors",
    "Polytope": "_geometry.polytope",
    "Problem": "_model.problem",
    "ProblemError": "_errors",
    "Samples": "_model.noise",
    "check_containment": "_checks.containment",
    "compare": "_report.comparison",
    "load": "_files.load",
    "load_run": "_report.saved",
    "simulate": "_checks.simulation",
    "solve_bounds": "_grid.bounds",
    "solve_dp": "_grid.dp",
    "solve_inner": "_sets.inner",
    "solve_lagrangian": "_sets.lagrangian",
    "solve_minmax": "_grid.minmax",
    "solve_outer": "_sets.outer",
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
