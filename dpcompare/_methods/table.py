"""The one table of methods. A new method is a folder, and a row here.

Each row's code is imported when it is first used, so that `--help` waits for no solver.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .._errors import ProblemError
from .._messages import closest
from . import bounds, dp, estimator, inner, lagrangian, minmax, monte_carlo, outer, plans
from .description import Description
from .method import Method, MethodCode

if TYPE_CHECKING:
    from .._arrays import Floats
    from .._c.source import Source
    from .bounds.solution import BoundsSolution
    from .dp.solution import DPSolution
    from .estimator.solution import EstimatorSolution
    from .inner.solution import InnerSolution
    from .lagrangian.solution import LagrangianSolution
    from .minmax.solve import MinMaxSolution
    from .monte_carlo.solution import MonteCarloSolution
    from .outer.solve import OuterSolution
    from .plans.solution import PlansSolution


def _dp() -> MethodCode[DPSolution]:
    from .dp.solution import DPSolution
    from .dp.solve import solve_dp

    return MethodCode(solve_dp, DPSolution.from_arrays)


def _dp_in_c(source: Source, solution: DPSolution, starts: Floats) -> None:
    from .dp.c_code import write_controller

    write_controller(source, solution)


def _lagrangian() -> MethodCode[LagrangianSolution]:
    from .lagrangian.solution import LagrangianSolution
    from .lagrangian.solve import plan, solve_lagrangian

    return MethodCode(solve_lagrangian, LagrangianSolution.from_arrays, plan)


def _minmax() -> MethodCode[MinMaxSolution]:
    from .minmax.solve import MinMaxSolution, solve_minmax

    return MethodCode(solve_minmax, MinMaxSolution.from_arrays)


def _bounds() -> MethodCode[BoundsSolution]:
    from .bounds.plan import arguments, plan
    from .bounds.solution import BoundsSolution
    from .bounds.solve import solve_bounds

    return MethodCode(solve_bounds, BoundsSolution.from_arrays, plan, arguments)


def _inner() -> MethodCode[InnerSolution]:
    from .inner.solution import InnerSolution
    from .inner.solve import plan, solve_inner

    return MethodCode(solve_inner, InnerSolution.from_arrays, plan)


def _inner_in_c(source: Source, solution: InnerSolution, starts: Floats) -> None:
    from .inner.c_code import write_controller

    write_controller(source, solution)


def _outer() -> MethodCode[OuterSolution]:
    from .outer.solve import OuterSolution, solve_outer

    return MethodCode(solve_outer, OuterSolution.from_arrays)


def _monte_carlo() -> MethodCode[MonteCarloSolution]:
    from .monte_carlo.solution import MonteCarloSolution
    from .monte_carlo.solve import solve_monte_carlo

    return MethodCode(solve_monte_carlo, MonteCarloSolution.from_arrays)


def _plans() -> MethodCode[PlansSolution]:
    from .plans.solution import PlansSolution
    from .plans.solve import plan, solve_plans

    return MethodCode(solve_plans, PlansSolution.from_arrays, plan)


def _plans_in_c(source: Source, solution: PlansSolution, starts: Floats) -> None:
    from .plans.c_code import write_controller

    write_controller(source, solution, starts)


def _estimator() -> MethodCode[EstimatorSolution]:
    from .estimator.solution import EstimatorSolution
    from .estimator.solve import solve_estimator

    return MethodCode(solve_estimator, EstimatorSolution.from_arrays)


DP = Method(
    Description(
        "dp",
        "DP level set",
        "DP",
        "dynamic programming on a grid: an estimate, for any model of up to about five states",
        (dp.LEVEL_SET,),
    ),
    load=_dp,
    takes=dp.TAKES,
    options=("grid", "inputs", "scheme", "keep", "threads", "scheduler"),
    asked_by=("grid", "inputs", "scheduler"),
    is_default=True,
    is_automatic=True,
    libraries=("scipy.special",),
    controller_rank=0,
    judge_rank=1,
    write_c=_dp_in_c,
)
_ROWS: list[Method[Any]] = [
    DP,
    Method(
        Description(
            "lagrangian",
            "Algorithm 1",
            "Alg. 1",
            "the paper's Algorithm 1: a proved, cautious inner set, for linear models with any "
            "noise",
            (lagrangian.ROBUST_SET,),
        ),
        load=_lagrangian,
        takes=lagrangian.TAKES,
        is_convex=True,
        options=("max_facets",),
        is_default=True,
        is_automatic=True,
        libraries=("scipy.special", "scipy.spatial"),
        controller_rank=3,
    ),
    Method(
        Description(
            "minmax",
            "Min-max DP",
            "Min-max",
            "an estimate of Algorithm 1's set on a grid, for nonlinear models too",
            (minmax.ROBUST_SET,),
        ),
        load=_minmax,
        takes=minmax.TAKES,
        options=("grid", "inputs", "threads"),
        libraries=("scipy.special",),
        controller_rank=4,
    ),
    Method(
        Description(
            "bounds",
            "Proved bounds",
            "Bounds",
            "proved lower and upper bounds on the probability, on a grid, for Gaussian noise",
            (bounds.LOWER_SET, bounds.UPPER_SET),
        ),
        load=_bounds,
        takes=bounds.TAKES,
        options=("grid", "inputs", "gap", "gap_at", "threads"),
        asked_by=("gap", "gap_at"),
        is_automatic=True,
        libraries=("scipy.special", "scipy.ndimage"),
        controller_rank=1,
        judge_rank=0,
    ),
    Method(
        Description(
            "inner",
            "Inner set",
            "Inner",
            "a proved, nearly exact inner set, for linear Gaussian models of any size",
            (inner.INNER_SET,),
        ),
        load=_inner,
        takes=inner.TAKES,
        is_convex=True,
        is_automatic=True,
        libraries=("scipy.special", "scipy.spatial", "highspy"),
        works_when_measured=True,
        controller_rank=2,
        write_c=_inner_in_c,
    ),
    Method(
        Description(
            "outer",
            "Outer set",
            "Outer",
            "a proved outer set, for linear Gaussian models of any size",
            (outer.OUTER_SET,),
        ),
        load=_outer,
        takes=outer.TAKES,
        is_convex=True,
        is_automatic=True,
        libraries=("scipy.special", "scipy.spatial", "highspy"),
        works_when_measured=True,
    ),
    Method(
        Description(
            "monte_carlo",
            "Monte Carlo",
            "Monte Carlo",
            "an estimate by simulation, for a given controller or no input, in any number of "
            "states",
            (monte_carlo.SIMULATED_SET,),
        ),
        load=_monte_carlo,
        takes=monte_carlo.TAKES,
        options=("seed", "effort", "threads"),
        is_automatic=True,
        libraries=("scipy.special",),
        works_when_measured=True,
    ),
    Method(
        Description(
            "plans",
            "Plans",
            "Plans",
            "a cautious estimate from a simulated plan for each start, for nonlinear models of "
            "many states",
            (plans.PLANNED_SET,),
        ),
        load=_plans,
        takes=plans.TAKES,
        options=("seed", "effort", "threads", "scheduler"),
        is_automatic=True,
        libraries=("scipy.special",),
        works_when_measured=True,
        controller_rank=5,
        write_c=_plans_in_c,
    ),
    Method(
        Description(
            "estimator",
            "Estimator",
            "Estimator",
            "with sensors: the set of a Kalman filter with a law on its estimate, by simulation",
            (estimator.ESTIMATOR_SET,),
        ),
        load=_estimator,
        takes=estimator.TAKES,
        options=("seed", "effort", "threads"),
        is_automatic=True,
        libraries=("scipy.special",),
        works_when_measured=True,
        controller_rank=0,
    ),
]
METHODS = {method.name: method for method in _ROWS}


def describe(names: Iterable[str]) -> dict[str, Description]:
    """What reports and plots need to know of these methods."""
    return {name: METHODS[name].about for name in names}


def method_names(methods: str | Iterable[str]) -> list[str]:
    """Known names, from a list or from text such as `"dp,lagrangian"`. One may be `"all"`."""
    known = [*METHODS, "all"]
    choices = f"choose from {', '.join(METHODS)}, or all"
    if not isinstance(methods, Iterable):
        raise ProblemError(f"methods is {methods!r}, but must be a list of names: {choices}")
    parts = methods.split(",") if isinstance(methods, str) else methods
    names = [name for part in parts if (name := str(part).strip().lower())]
    if not names:
        raise ProblemError(f"methods is empty: {choices}")
    for name in names:
        if name not in known:
            advice = f"did you mean {close}?" if (close := closest(name, known)) else choices
            raise ProblemError(f"methods names {name!r}, which is not a method: {advice}")
    return names
