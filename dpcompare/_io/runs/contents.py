"""From a run to plain data, and back. A saved run holds no code and no pickles."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._formula.graph import evaluate
from ..._messages import quoted
from ..._methods.lifted import LiftedSolution
from ..._methods.table import METHODS
from ..._model.augmented import augmented
from ..._model.closed_loop import closed_loop
from ..._model.controller import GivenPolicy
from ..._model.dynamics.nonlinear import NonlinearSystem
from ..._model.problem import Problem
from ..._study.result import Result
from ..problems.read import problem_from_document

Arrays = dict[str, Any]

PROBES = 16
PROBED_STEPS = 64
# Another machine's sine may differ in its last digits; another model differs by more.
PROBE_TOLERANCE = 1e-7
# Another version may integrate the same flow in more steps, and a controller may be in float32.
FLOW_TOLERANCE = 2e-4
HOW_TO_GIVE = {
    "system": "its dynamics are a Python function: pass that again, as load_run(path, system=f)",
    "noise": "its noise is a custom distribution: pass that again, as load_run(path, noise=...)",
    "controller": "its controller is a function: pass that again, as load_run(path, controller=f)",
    "random": "it has a custom random value: pass them all again, as load_run(path, random=...)",
}


def to_arrays(result: Result) -> Arrays:
    """The arrays of the solutions and the trajectories, named `group/key`."""
    groups = {name: result.solutions[name].to_arrays() for name in result.methods}
    groups["trajectories"] = result.trajectories
    groups["best"] = to_arrays(result.best) if result.best else {}
    return {f"{name}/{key}": each for name in groups for key, each in groups[name].items()}


def read_solutions(
    problem: Problem, report: Mapping[str, Any], arrays: Arrays
) -> Mapping[str, Any]:
    """The solution of each method that `report` says ran."""
    names = [name for name in report["settings"]["methods"] if name in report]
    if unknown := [name for name in names if name not in METHODS]:
        raise ValueError(f"this version of dpcompare has no method {quoted(unknown[0])}")
    return {name: restore(name, problem, group(arrays, name)) for name in names}


def restore(name: str, problem: Problem, arrays: Arrays) -> Any:
    """One method's solution. Bounds of format 1 keep their form when a run is saved again."""
    if name == "bounds" and "lower_error" in arrays:
        from .format1_bounds import Format1Bounds

        return Format1Bounds(problem, arrays)
    method = METHODS[name]
    if name != "estimator" and (rewrite := augmented(problem, method.is_convex)):
        return LiftedSolution(rewrite, restore(name, rewrite.problem, arrays))
    return method.load().restore(closed_loop(problem) if method.on_grid else problem, arrays)


def group(arrays: Arrays, name: str) -> Arrays:
    """The arrays named `name/key`, by key."""
    return {key.partition("/")[2]: arrays[key] for key in arrays if key.startswith(f"{name}/")}


def probes(problem: Problem, omitted: list[str]) -> Arrays:
    """A few results of each field that is left out, by which to know it again."""
    found = {}
    if omitted:
        rng = np.random.default_rng(0)
        sizes = (PROBES, problem.dimension)
        found["inputs"] = problem.plant_inputs.spread(np.linspace(0, 1, PROBES))
        # The dynamics need only be defined around the safe set.
        lower, upper = (np.where(np.isfinite(s), s, np.nan) for s in problem.safe_set(0).bounds)
        lower = np.where(np.isnan(lower), np.nan_to_num(upper, nan=1.0) - 2, lower)
        upper = np.where(np.isnan(upper), lower + 2, upper)
        found["states"] = rng.uniform(lower, upper, sizes)
    if "system" in omitted:
        found["system"] = _probe_system(problem, found["states"], found["inputs"])
    if "noise" in omitted:
        found["noise"] = problem.noise.probes(found["states"], found["inputs"])
    if "random" in omitted and problem.hidden.draws:
        found["random"] = problem.hidden.draws.probes(found["states"], found["inputs"])
    if "controller" in omitted:
        found["controller"] = _probe_controller(problem, found["states"])
    return {f"probes/{key}": each for key, each in found.items()}


def _probe_system(problem: Problem, states: Floats, inputs: Floats) -> Floats:
    count = problem.goal.deadline or 1
    steps = np.linspace(0, count - 1, min(count, PROBED_STEPS)).astype(int)
    results = np.full((len(steps), *states.shape), np.nan)
    for row, step in enumerate(steps):
        try:
            results[row] = problem.system_at(step).step(states, inputs)
        except ProblemError:
            continue  # Undefined there, and so the same function will be again.
    return results


def _probe_controller(problem: Problem, states: Floats) -> Floats:
    """The inputs of the first steps, for runs that stay at the safe ones of these states."""
    assert problem.given is not None
    states = states[problem.status(states, 0)[1]]
    if problem.measuring:
        states = evaluate(problem.measuring.outputs, x=states)
    policy = GivenPolicy(problem.given, problem.seen)
    steps = range(min(problem.horizon, PROBES) if len(states) else 0)
    return np.array([policy(states, step) for step in steps]).reshape(
        -1, problem.input_set.dimension
    )


def given_parts(source: Path, omitted: list[str], sizes: tuple[int, int], **given: Any) -> Arrays:
    """The caller's Python functions: those that the saved problem leaves out, and no other."""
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
    problem, saved = problem_from_document(document, source, **parts), group(arrays, "probes")
    for field in parts.keys() & saved.keys():
        then = saved[field]
        if field == "system":
            now = _probe_system(problem, saved["states"], saved["inputs"])
        elif field == "controller":
            now = _probe_controller(problem, saved["states"])
        elif field == "random" and problem.hidden.draws:
            now = problem.hidden.draws.probes(saved["states"], saved["inputs"])
        else:
            # Format 1 kept no states for a noise, and its noises need none.
            nowhere = np.empty((0, 0))
            now = problem.noise.probes(saved.get("states", nowhere), saved.get("inputs", nowhere))
        sizes = (
            np.abs(np.where(np.isfinite(then), then, 0))
            .reshape(-1, then.shape[-1])
            .max(axis=0, initial=0)
        )
        is_flow = field == "system" and "flow" in problem.features
        slack = (FLOW_TOLERANCE if is_flow or field == "controller" else PROBE_TOLERANCE) * sizes
        if now.shape != then.shape or not np.isclose(now, then, 0, slack, equal_nan=True).all():
            raise ProblemError(
                f"{field} is not the one that {source} was solved with: it gives other results"
            )
    return problem
