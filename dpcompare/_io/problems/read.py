"""From the data of a problem file to a `Problem`. `docs/problem-files.md` describes the format."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

import numpy as np

from ..._arrays import as_matrix, as_number, as_vector
from ..._errors import ProblemError
from ..._geometry.polytope import Polytope
from ..._limits import MAX_CONSTANTS, MAX_DIMENSION, MAX_EXPRESSION_LENGTH, MAX_HORIZON, check_limit
from ..._messages import path_text, quoted, within
from ..._model.dynamics import LinearSystem, System
from ..._model.expressions import NAME, NUMBERS, VARIABLE, names_in
from ..._model.formula import FUNCTIONS
from ..._model.maps import Expressions
from ..._model.nonlinear import NonlinearSystem
from ..._model.problem import OBJECTIVES, Problem
from ..._model.scope import Scope
from .fields import TOP_KEYS, Fields, Origin, folded, to_number
from .noise import read_noise
from .syntax import Repeated

FORMAT = 1
_SYSTEM_KEYS = ("A", "B", "file", "sample_time", "step", "constants")
_SET_KEYS = ("lower", "upper", "A", "b")

_Part = TypeVar("_Part")


def problem_from_document(
    document: object, source: str | os.PathLike[str], /, **given: Any
) -> Problem:
    """The problem in `document`, where `given` supplies the `Problem` fields that it leaves out.

    Messages name `source`, and the files that the document names are looked for beside it.
    """
    with within(path_text(source)):
        _check_format(document)
        top = Fields(document, "", TOP_KEYS, Origin(source))
        parts = dict(given)

        def take(key: str, read: Callable[[str], Any], *, optional: bool = False) -> Any:
            if key in top or not (optional or key in given):
                parts[key] = read(key)
            return parts.get(key)

        def read_set(key: str, size: int | None) -> Polytope:
            return _polytope(Fields(top[key], key, _SET_KEYS, top.origin), size)

        horizon = take("horizon", top.count)
        check_limit(horizon, MAX_HORIZON, "horizon", "steps")
        take("beta", top.number)
        take("objective", lambda key: _objective(top.text(key)), optional=True)
        take("name", top.text, optional=True)
        names = take("state_names", top.texts, optional=True) or ()
        take("state_units", top.texts, optional=True)
        inputs = take("inputs", lambda key: read_set(key, None)).dimension
        system = take(
            "system", lambda key: _steps(top, key, _SYSTEM_KEYS, horizon, _system, inputs)
        )
        states = (system[0] if isinstance(system, list | tuple) else system).states
        take("noise", lambda key: read_noise(top, states, names))
        take("safe", lambda key: _steps(top, key, _SET_KEYS, horizon, _polytope, states))
        take("target", lambda key: read_set(key, states))
        take("avoid", lambda key: _obstacles(top, states), optional=True)
        return Problem(**parts)


def _check_format(document: object) -> None:
    """This comes before all else, since a later format may have keys that are unknown here."""
    for key, value in document.items() if isinstance(document, dict) else ():
        if folded(str(key)) == "format" and not isinstance(value, Repeated | None):
            number = to_number(value, {}, "format")
            if number > FORMAT:
                raise ProblemError(
                    f"format is {number:g}, but this version of dpcompare reads format {FORMAT}; "
                    "upgrade dpcompare"
                )
            if number != FORMAT:
                raise ProblemError(f"format is {number:g}, but must be {FORMAT}")


def _objective(text: str) -> str:
    return {folded(objective): objective for objective in OBJECTIVES}.get(folded(text), text[:60])


@contextmanager
def _renamed(pattern: str, replacement: str) -> Iterator[None]:
    """Let the model's messages use the file's names: `system[3].A`, or `safe.lower`."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(re.sub(pattern, replacement, str(error))) from None


def _steps(
    top: Fields,
    key: str,
    keys: tuple[str, ...],
    horizon: int,
    read: Callable[[Fields, int], _Part],
    size: int,
) -> _Part | list[_Part]:
    """One table for all steps, or a list of tables, each of which lasts `repeat` steps."""
    if not isinstance(top[key], list):
        return read(Fields(top[key], key, keys, top.origin), size)
    check_limit(len(top[key]), MAX_HORIZON, key, "steps")
    tables = [
        Fields(table, f"{key}[{index}]", (*keys, "repeat"), top.origin)
        for index, table in enumerate(top[key])
    ]
    repeats = [table.count("repeat") if "repeat" in table else 1 for table in tables]
    if sum(repeats) != horizon:
        raise ProblemError(
            f"{key} lists {sum(repeats)} steps, but the horizon is {horizon}: give one entry for "
            f"each of the steps 0 to {horizon - 1}, or a single table for all of them"
        )
    parts = [read(table, size) for table in tables]
    return [part for part, repeat in zip(parts, repeats, strict=True) for _ in range(repeat)]


def _system(fields: Fields, inputs: int) -> System:
    if "constants" in fields:
        fields.constants = _constants(fields["constants"], fields.name("constants"))
    form = fields.form(("A", "B"), ("file",), ("step",))
    if form == "step":
        return _nonlinear_system(fields, inputs)
    A, B = (fields.stored(key) if form == "file" else fields.array(key) for key in "AB")
    check_limit(max((*A.shape, *B.shape, 0)), MAX_DIMENSION, fields.place, "states or inputs")
    sample_time = fields.number("sample_time") if "sample_time" in fields else None
    if B.shape == (1, len(np.atleast_1d(A))) and inputs == 1:
        B = B.T  # SciPy saves a flat list to a .mat file as a row.
    with _renamed(r"system\.", f"{fields.place}."):
        if sample_time is None:
            return LinearSystem(A, B)
        return LinearSystem.from_continuous(A, B, sample_time)


def _nonlinear_system(fields: Fields, inputs: int) -> NonlinearSystem:
    field = fields.name("step")
    if "sample_time" in fields:
        raise ProblemError(
            f"{fields.name('sample_time')} applies to A and B only: {field} gives the next state, "
            'not its rate, so write the sample time into it, as in "x1 + 0.25*x2"'
        )
    texts = fields.texts("step")
    if not texts:
        raise ProblemError(f"{field} is empty, but must have one expression for each state")
    check_limit(len(texts), MAX_DIMENSION, field, "states")
    step = Expressions(
        texts,
        Scope(len(texts), inputs, constants=fields.constants),
        field,
        path_text(fields.origin.source),
    )
    return NonlinearSystem(step, len(texts), inputs)


def _constants(table: object, place: str) -> dict[str, float]:
    """Named numbers. Each may be an expression in the others, in any order."""
    if not isinstance(table, dict):
        raise ProblemError(f"{place} is {quoted(table)}, but must be a table of named numbers")
    check_limit(len(table), MAX_CONSTANTS, place, "entries")
    uses = {}
    for name, value in table.items():
        taken = name in FUNCTIONS or name in NUMBERS or name.lower() in ("inf", "infinity", "nan")
        if taken or VARIABLE.fullmatch(name) or not NAME.fullmatch(name):
            raise ProblemError(
                f"{place} has the name {quoted(name)}, but a name must be one word, "
                "and not that of a state, an input, a function or a number"
            )
        if isinstance(value, Repeated):
            raise ProblemError(f"{place}.{name} is given twice")
        text = value[:MAX_EXPRESSION_LENGTH] if isinstance(value, str) else ""
        uses[name] = [word for word in names_in(text) if word in table]
    constants: dict[str, float] = {}
    try:
        for name in TopologicalSorter(uses).static_order():
            field = f"{place}.{name}"
            constants[name] = as_number(to_number(table[name], constants, field), field)
    except CycleError as error:
        raise ProblemError(f"{place}.{error.args[1][0]} is defined by way of itself") from None
    return constants


def _obstacles(top: Fields, states: int) -> list[Polytope]:
    tables = top["avoid"] if isinstance(top["avoid"], list) else [top["avoid"]]
    return [
        _polytope(Fields(table, f"avoid[{index}]", _SET_KEYS, top.origin), states)
        for index, table in enumerate(tables)
    ]


def _polytope(fields: Fields, states: int | None) -> Polytope:
    """A box, halfspaces, or both at once. The input set comes first, so it sets its own size."""
    parts = []
    if "lower" in fields or "upper" in fields:
        parts.append(_box(fields, states))
    if "A" in fields or "b" in fields:
        parts.append(_halfspaces(fields, parts[0].dimension if parts else states))
    if not parts:
        raise ProblemError(f"{fields.place} needs lower and upper, or A and b, or both")
    return parts[0] if len(parts) == 1 else parts[0].intersect(parts[1])


def _box(fields: Fields, states: int | None) -> Polytope:
    sides = []
    for key, unlimited in (("lower", -np.inf), ("upper", np.inf)):
        field = fields.name(key)
        if key not in fields:
            raise ProblemError(f"{field} is missing; for a side with no limit, give {unlimited}")
        side = as_vector(fields.array(key, null=unlimited), field, infinite=True)
        _check_size(len(side), states, field, "entries")
        if (side == -unlimited).any():
            raise ProblemError(f"{field} has {-unlimited}; for no limit, give {unlimited}")
        sides.append(side)
    fields.origin.spend(2 * len(sides[0]) ** 2, fields.place)
    with _renamed("^", f"{fields.place}."):
        return Polytope.box(*sides)


def _halfspaces(fields: Fields, size: int | None) -> Polytope:
    b = as_vector(fields.array("b"), fields.name("b"), infinite=True)
    A = fields.array("A")
    if A.ndim == 1 and A.size:  # One row or one column, as MATLAB's jsonencode writes both.
        A = A[None, :] if len(b) == 1 else A[:, None] if len(b) == len(A) else A
    A = as_matrix(A, fields.name("A"))
    if fields.place != "inputs" or size is None:
        _check_size(A.shape[1], size, fields.name("A"), "columns")
    elif A.shape[1] != size:
        raise ProblemError(
            f"inputs.A has {A.shape[1]} columns, but inputs.lower has {size} entries"
        )
    with _renamed("^", f"{fields.place}."):
        return Polytope(A, b)


def _check_size(size: int, states: int | None, field: str, unit: str) -> None:
    check_limit(size, MAX_DIMENSION, field, unit)
    if states is not None and size != states:
        raise ProblemError(f"{field} has {size} {unit}, but the system has {states} states")
    if size == 0:
        raise ProblemError(f"{field} is empty, but must hold numbers")
