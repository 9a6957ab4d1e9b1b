"""From a `Problem` to the data of a problem file, self-contained and exact to the last bit."""

import json
import math
from collections.abc import Callable, Collection
from itertools import groupby
from typing import Any

from ..._errors import ProblemError
from ..._formula.parser import to_text
from ..._model.problem import Problem
from .fields import Table
from .plant import write_actuator, write_random, write_uncertain
from .read import FORMAT
from .sets import write_set
from .system import by_name, write_system


def problem_to_document(problem: Problem, omit: Collection[str] = ()) -> Table:
    """Plain data in the format of a problem file, less the `Problem` fields in `omit`.

    `omit` may also name `reading`, the system's label.

    What a file cannot hold is a `ProblemError` whose message starts with the field, `system`,
    `noise` or `controller`. `unwritable_fields` lists those beforehand.
    """
    state_names, input_names = (
        () if field in omit else getattr(problem, field) for field in ("state_names", "input_names")
    )

    def system(each: Any) -> Table:
        table = write_system(each, state_names, input_names, problem.hidden.names)
        return {key: table[key] for key in table if key not in omit}

    is_named = (state_names, input_names) == (problem.state_names, problem.input_names)
    wrapping = [f"x{axis + 1}" for axis, period in enumerate(problem.periods) if period]
    writers: dict[str, Callable[[Any], Any]] = {
        "name": str,
        "state_names": list,
        "state_units": list,
        "input_names": list,
        "periodic": lambda names: list(names) if state_names else wrapping,
        "horizon": lambda horizon: "inf" if horizon == math.inf else horizon,
        "beta": float,
        "objective": lambda objective: objective if problem.task is None else None,
        "task": str,
        "system": lambda value: _steps(value, system),
        "inputs": lambda inputs: {**write_set(inputs, "u"), **write_actuator(problem)},  # type: ignore[dict-item]
        "safe": lambda value: _steps(value, write_set),
        "target": write_set,
        "avoid": write_set,
        "regions": lambda regions: {name: write_set(regions[name]) for name in regions},
        "noise": lambda _: _noise(problem),
        "controller": _controller,
        "uncertain": lambda _: write_uncertain(problem),
        "random": lambda _: write_random(problem),
        "sensors": dict,
        "cost": lambda text: text if is_named else to_text(problem.running_cost, "cost"),  # type: ignore[arg-type]
    }
    values = {field: getattr(problem, field) for field in writers if field not in omit}
    document = {field: writers[field](each) for field, each in values.items() if each is not None}
    return {"format": FORMAT} | {k: each for k, each in document.items() if each not in ([], None)}


def problem_to_json(problem: Problem, omit: Collection[str] = ()) -> str:
    """The text of a JSON problem file, with one field to a line."""
    document = problem_to_document(problem, omit)
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def unwritable_fields(problem: Problem) -> list[str]:
    """The fields that hold a Python function or a custom distribution."""
    writers: dict[str, Callable[[], object]] = {
        "system": lambda: [
            write_system(system, (), (), problem.hidden.names) for system in problem.systems
        ],
        "noise": problem.noise.to_table,
        "controller": lambda: problem.controller and _controller(problem.controller),
        "random": lambda: write_random(problem),
    }
    found = []
    for field, write in writers.items():
        try:
            write()
        except ProblemError:
            found.append(field)
    return found


def _noise(problem: Problem) -> Table:
    table, inputs, names = (
        problem.noise.to_table(),
        problem.input_set.dimension,
        problem.hidden.names,
    )
    if names and problem.noise.mixing.shape[1]:
        table["deviations"] = [
            by_name(each, inputs, names) if isinstance(each, str) else each
            for each in table["deviations"]
        ]
    return table


def _controller(given: Any) -> Table:
    if callable(given):
        raise ProblemError("controller is a Python function, so a file cannot hold it")
    return dict(given)


def _steps(value: Any, write: Callable[[Any], Any]) -> Any:
    if not isinstance(value, tuple):
        return write(value)
    runs = [list(run) for _, run in groupby(value, key=id)]
    return [write(run[0]) | ({"repeat": len(run)} if len(run) > 1 else {}) for run in runs]
