"""From a run to plain data, and back. A saved run holds no code and no pickles."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import dpcompare

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._geometry.polytope import Polytope
from ..._model.noise import Independent
from ..._model.nonlinear import NonlinearSystem
from ..._model.problem import Problem
from ..._report.labels import METHODS
from ..._study.result import Run
from ..problems.write import problem_from_document, problem_to_document, unwritable_fields

Arrays = dict[str, Any]

PROBES = 16
PROBED_STEPS = 64
# Another machine's sine may differ in its last digits; another model differs by more.
PROBE_TOLERANCE = 1e-7
HOW_TO_GIVE = {
    "system": "its dynamics are a Python function: pass that again, as load_run(path, system=f)",
    "noise": "its noise is a custom distribution: pass that again, as load_run(path, noise=...)",
}


def problem_text(problem: Problem) -> tuple[str, list[str]]:
    """A JSON problem file with one field to a line, and the fields that a file cannot hold."""
    omitted = unwritable_fields(problem)
    document = problem_to_document(problem, omit=omitted)
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n", omitted


def to_arrays(run: Run) -> Arrays:
    """The arrays of the solutions and the trajectories, named `group/key`."""
    groups: dict[str, Mapping[str, Any]] = {"trajectories": run._trajectories}
    for name in run._solutions:
        if METHODS[name].on_grid:
            groups[name] = run._solutions[name].to_arrays()
    if run.lagrangian is not None:
        groups["lagrangian"] = {
            f"{part}_{index}": getattr(polytope, part)
            for index, polytope in enumerate(run.lagrangian.sets)
            for part in "Ab"
        }
    return {f"{name}/{key}": each for name in groups for key, each in groups[name].items()}


def from_arrays(problem: Problem, report: dict[str, Any], arrays: Arrays) -> Run:
    """The inverse of `to_arrays`. The inner and outer sets are solved again when first used."""
    makers: dict[str, Callable[[], Any]] = {}
    for name in METHODS:
        if name in ("inner", "outer") and name in report:
            makers[name] = cache(partial(_solve_again, name, problem))
        elif name in report:
            makers[name] = cache(partial(_restore, name, problem, report, _group(arrays, name)))
            makers[name]()  # Damage is found now.
    return Run(problem, _OnDemand(makers), report, _group(arrays, "trajectories"))


def _group(arrays: Arrays, name: str) -> Arrays:
    return {key.partition("/")[2]: arrays[key] for key in arrays if key.startswith(f"{name}/")}


def _solve_again(name: str, problem: Problem) -> Any:
    return getattr(dpcompare, f"solve_{name}")(problem)


def _restore(name: str, problem: Problem, report: Mapping[str, Any], arrays: Arrays) -> Any:
    if name == "lagrangian":
        from ..._methods.lagrangian.solution import LagrangianSolution
        from ..._methods.notes import Note

        count = len(arrays) // 2
        sets = tuple(Polytope(arrays[f"A_{i}"], arrays[f"b_{i}"]) for i in range(max(count, 1)))
        return LagrangianSolution(problem, sets, (Note("saved", report[name]["note"]),))
    if name == "bounds":
        from ..._methods.bounds.solution import BoundsSolution

        return BoundsSolution.from_arrays(problem, arrays)
    if name == "minmax":
        from ..._methods.minmax.solve import MinMaxSolution

        return MinMaxSolution.from_arrays(problem, arrays)
    from ..._methods.dp.solution import DPSolution

    return DPSolution.from_arrays(problem, arrays)


class _OnDemand(Mapping[str, Any]):
    """Solutions that are made when they are looked up."""

    def __init__(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self._makers = makers

    def __getitem__(self, name: str) -> Any:
        return self._makers[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


def probes(problem: Problem, omitted: list[str]) -> Arrays:
    """A few results of each field that is left out, by which to know it again."""
    found = {}
    if "system" in omitted:
        rng = np.random.default_rng(0)
        corners, sizes = problem.inputs.vertices, (PROBES, problem.dimension)
        found["inputs"] = rng.dirichlet(np.ones(len(corners)), PROBES) @ corners
        # The dynamics need only be defined around the safe set.
        lower, upper = (np.where(np.isfinite(s), s, np.nan) for s in problem.safe_at(0).bounds)
        lower = np.where(np.isnan(lower), np.nan_to_num(upper, nan=1.0) - 2, lower)
        upper = np.where(np.isnan(upper), lower + 2, upper)
        found["states"] = rng.uniform(lower, upper, sizes)
        found["system"] = _probe_system(problem, found["states"], found["inputs"])
    if "noise" in omitted:
        found["noise"] = _probe_noise(problem)
    return {f"probes/{key}": each for key, each in found.items()}


def _probe_system(problem: Problem, states: Floats, inputs: Floats) -> Floats:
    steps = np.linspace(0, problem.horizon - 1, min(problem.horizon, PROBED_STEPS)).astype(int)
    results = np.full((len(steps), *states.shape), np.nan)
    for row, step in enumerate(steps):
        try:
            results[row] = problem.system_at(step).step(states, inputs)
        except ProblemError:
            continue  # Undefined there, and so the same function will be again.
    return results


def _probe_noise(problem: Problem) -> Floats:
    if not isinstance(problem.noise, Independent):
        return np.empty(0)
    levels = np.linspace(0.01, 0.99, PROBES)
    return np.column_stack([each.ppf(levels) for each in problem.noise.distributions])


def given_parts(source: Path, omitted: list[str], sizes: tuple[int, int], **given: Any) -> Arrays:
    """The caller's `system` and `noise`: those that the saved problem leaves out, and no other."""
    for field, value in given.items():
        if value is None and field in omitted:
            raise ProblemError(f"{source} holds no code, and {HOW_TO_GIVE[field]}")
        if value is not None and field not in omitted:
            raise ProblemError(f"{source} holds its own {field}, so load_run takes no other")

    def as_system(value: Any) -> Any:
        return NonlinearSystem(value, *sizes) if callable(value) else value

    parts = {field: value for field, value in given.items() if value is not None}
    if "system" in parts:
        listed = isinstance(system := parts["system"], list | tuple)
        parts["system"] = list(map(as_system, system)) if listed else as_system(system)
        if listed and not system:
            raise ProblemError("system is an empty list, but must have an entry for each step")
        if not hasattr(parts["system"][0] if listed else parts["system"], "states"):
            raise ProblemError(f"system is {system!r}, but must be a function or a system")
    return parts


def problem_from(document: object, source: Path, parts: Arrays, arrays: Arrays) -> Problem:
    """The saved problem, if the parts that were given again act as the saved ones did."""
    problem, saved = problem_from_document(document, source, **parts), _group(arrays, "probes")
    for field in parts.keys() & saved.keys():
        then = saved[field]
        if field == "system":
            now = _probe_system(problem, saved["states"], saved["inputs"])
        else:
            now = _probe_noise(problem)
        sizes = np.abs(np.where(np.isfinite(then), then, 0)).reshape(-1, then.shape[-1]).max(axis=0)
        slack = PROBE_TOLERANCE * sizes
        if now.shape != then.shape or not np.isclose(now, then, 0, slack, equal_nan=True).all():
            raise ProblemError(
                f"{field} is not the one that {source} was solved with: it gives other results"
            )
    return problem
