"""From a `Problem` to the data of a problem file, self-contained and exact to the last bit."""

import json
import math
from collections.abc import Callable, Collection
from itertools import groupby
from typing import Any

import numpy as np

from ..._errors import ProblemError
from ..._geometry.polytope import Polytope
from ..._model.dynamics import LinearSystem, System
from ..._model.maps import Expressions
from ..._model.nonlinear import NonlinearSystem
from ..._model.problem import Problem
from .noise import write_noise
from .read import FORMAT
from .read import problem_from_document as problem_from_document

_Table = dict[str, Any]


def problem_to_document(problem: Problem, omit: Collection[str] = ()) -> _Table:
    """Plain data in the format of a problem file, less the `Problem` fields in `omit`.

    What a file cannot hold is a `ProblemError` whose message starts with the field, `system` or
    `noise`. `unwritable_fields` lists those beforehand.
    """
    fields = {field: write for field, write in _WRITERS.items() if field not in omit}
    document = {field: write(getattr(problem, field)) for field, write in fields.items()}
    return {"format": FORMAT} | {key: value for key, value in document.items() if value != []}


def problem_to_json(problem: Problem) -> str:
    """The text of a JSON problem file, with one field to a line."""
    lines = [
        f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in problem_to_document(problem).items()
    ]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def unwritable_fields(problem: Problem) -> list[str]:
    """The fields that hold a Python function or a custom distribution."""
    found = []
    for field in ("system", "noise"):
        try:
            _WRITERS[field](getattr(problem, field))
        except ProblemError:
            found.append(field)
    return found


def _number(value: float) -> float | str:
    """JSON has no infinity, so that goes as text."""
    return value if math.isfinite(value) else str(value)


def _steps(value: Any, write: Callable[[Any], _Table]) -> _Table | list[_Table]:
    if not isinstance(value, tuple):
        return write(value)
    runs = [list(run) for _, run in groupby(value, key=id)]
    return [write(run[0]) | ({"repeat": len(run)} if len(run) > 1 else {}) for run in runs]


def _system(system: System) -> _Table:
    if isinstance(system, LinearSystem):
        return {"A": system.A.tolist(), "B": system.B.tolist()}
    if not isinstance(system, NonlinearSystem) or not isinstance(system.f, Expressions):
        raise ProblemError("system is a Python function, so a file cannot hold it")
    constants = {"constants": dict(system.f.scope.constants)} if system.f.scope.constants else {}
    return {"step": list(system.f.texts), **constants}


def _polytope(polytope: Polytope) -> _Table:
    """As a box where that gives the very same rows again, and otherwise row by row."""
    if polytope.is_box and not polytope.is_empty:
        lower, upper = polytope.bounds
        box = Polytope.box(lower, upper) if np.all(lower <= upper) else Polytope.empty(len(lower))
        if (box.A.tobytes(), box.b.tobytes()) == (polytope.A.tobytes(), polytope.b.tobytes()):
            return {
                "lower": [_number(side) for side in lower.tolist()],
                "upper": [_number(side) for side in upper.tolist()],
            }
    return {"A": polytope.A.tolist(), "b": [_number(side) for side in polytope.b.tolist()]}


_WRITERS: dict[str, Callable[[Any], Any]] = {
    "name": str,
    "state_names": list,
    "state_units": list,
    "horizon": int,
    "beta": float,
    "objective": str,
    "system": lambda value: _steps(value, _system),
    "inputs": _polytope,
    "safe": lambda value: _steps(value, _polytope),
    "target": _polytope,
    "avoid": lambda obstacles: [_polytope(obstacle) for obstacle in obstacles],
    "noise": write_noise,
}
