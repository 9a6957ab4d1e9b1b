"""The `system` table of a problem file."""

import copy
import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._formula.graph import Formula, constant, variables, weighted_sum
from ..._formula.parser import names_in, to_text
from ..._formula.polynomial import affine_form
from ..._formula.scope import Scope
from ..._limits import MAX_DIMENSION, MAX_LABEL_LENGTH, check_limit
from ..._messages import path_text, quoted
from ..._model.dynamics.flow import Flow
from ..._model.dynamics.maps import Expressions
from ..._model.dynamics.nonlinear import NonlinearSystem
from ..._model.dynamics.system import AS_GIVEN, LinearSystem, System
from .fields import Fields, Table, folded, renamed

_LINEAR_KEYS = ("C", "D", "offset", "operating_point", "reading")
SYSTEM_KEYS = ("A", "B", "file", "step", "flow", "sample_time", "constants", "terms", *_LINEAR_KEYS)
# What MATLAB, and what python-control and SciPy, call the step of a discrete model.
_STEP_NAMES = ("ts", "dt")


def read_system(fields: Fields) -> System:
    """The system of a table whose constants have been added."""
    form = fields.form(("A", "B"), ("file",), ("step",), ("flow",))
    is_linear = form in ("A", "file")
    fields.form((form, "B"), ("terms",) if is_linear else _LINEAR_KEYS)
    sample_time = fields.number("sample_time") if "sample_time" in fields else None
    if is_linear:
        nominal = _linear_system(fields, sample_time)
        return _varying_matrices(fields, nominal, sample_time) or nominal
    return _nonlinear_system(fields, form, sample_time)


def scope_of(fields: Fields, states: int) -> Scope:
    """The names that the expressions of a system's table may use."""
    scope, terms = fields.origin.scope, fields.named("terms")
    missing = {} if scope.inputs else {"u1": "it uses an input, but inputs is missing"}
    return dataclasses.replace(
        scope,
        states=states,
        constants=fields.constants,
        terms=terms,
        place=fields.name("terms"),
        given=missing,
    )


def write_system(
    system: System,
    state_names: Sequence[str],
    input_names: Sequence[str],
    hidden: Sequence[str] = (),
) -> Table:
    """The table from which the same system is read again, in a file that has these names."""
    inputs = system.inputs - len(hidden)
    if (affine := system.affine) is not None:
        table: Table = {"A": affine.A.tolist()}
        table |= {"B": affine.B[:, :inputs].tolist()} if inputs else {}
        table |= {"offset": affine.offset.tolist()} if affine.offset.any() else {}
        if affine.B[:, inputs:].any():
            values = variables("u", system.inputs)[inputs:]
            sums = (
                weighted_sum(row, values) + c
                for row, c in zip(affine.B[:, inputs:], affine.offset.tolist(), strict=True)
            )
            table["offset"] = [by_name(to_text(each, "system"), inputs, hidden) for each in sums]
        return table | ({"reading": system.reading} if system.reading != AS_GIVEN else {})
    f = system.f if isinstance(system, NonlinearSystem) else None
    rate = f.rate if isinstance(f, Flow) else f
    if not isinstance(rate, Expressions):
        raise ProblemError("system is a Python function, so a file cannot hold it")
    texts, scope = list(rate.texts), rate.scope
    table = (
        {"flow": texts, "sample_time": f.sample_time} if isinstance(f, Flow) else {"step": texts}
    )
    # A name that the file would not give the same meaning becomes a term, such as `angle = "x1"`.
    known = Scope(system.states, inputs, state_names, input_names, hidden=hidden).names
    terms = {**scope.varying_constants, **scope.terms}
    for name in names_in(" ".join([*texts, *map(str, terms.values())])):
        meaning = scope.names.get(name)
        if isinstance(meaning, Formula) and name not in terms and known.get(name) is not meaning:
            terms[name] = f"{meaning.value[0]}{meaning.value[1] + 1}"
    constants = {k: v for k, v in scope.constants.items() if k not in terms and k not in hidden}
    table |= {"constants": constants} if constants else {}
    return table | ({"terms": terms} if terms else {})


def _linear_system(fields: Fields, sample_time: float | None) -> LinearSystem:
    read = fields.stored if "file" in fields else fields.array
    A, inputs = read("A"), fields.origin.scope.inputs
    beside = _variables(fields) if "file" in fields else {}
    if not inputs and ("B" in fields or "B" in beside) and read("B").any():
        raise ProblemError(f"inputs is missing, but {fields.name('B')} has columns for them")
    B = read("B") if inputs else np.zeros((len(np.atleast_1d(A)), 0))
    check_limit(max((*A.shape, *B.shape, 0)), MAX_DIMENSION, fields.place, "states or inputs")
    if B.shape == (1, len(np.atleast_1d(A))) and inputs == 1:
        B = B.T  # SciPy saves a flat list to a .mat file as a row.
    offset = fields.array("offset") if "offset" in fields else None
    point = _operating_point(fields) if "operating_point" in fields else None
    remarks = _check_timebase(fields, sample_time)
    if unused := [key for key in "CD" if key in fields or key in beside]:
        remarks += f" ({' and '.join(unused)} {'are' if unused[1:] else 'is'} not used)"
    with renamed(r"system\.", f"{fields.place}."):
        if sample_time is None:
            system = LinearSystem(A, B, offset, reading=_reading(fields))
        else:
            fields.form(("sample_time",), ("reading",))
            system = LinearSystem.from_continuous(A, B, sample_time, offset)
        system = system.about(*point) if point else system
    return dataclasses.replace(system, reading=system.reading + remarks)


def _varying_matrices(
    fields: Fields, nominal: LinearSystem, sample_time: float | None
) -> System | None:
    """The system, if its matrices use hidden values. It is still linear where those only add."""
    scope, n = scope_of(fields, nominal.states), nominal.states
    if not scope.hidden:
        return None
    own, varying = copy.copy(fields), (*scope.hidden, *scope.varying_constants)
    formulas_of: dict[str, Any] = {name: scope.names[name] for name in varying}
    own.constants = {**fields.constants, **formulas_of}
    read = own.stored if "file" in own else own.array
    A, B = (
        np.reshape(read("A"), (n, n)),
        np.reshape(read("B") if scope.inputs else [], (n, scope.inputs)),
    )
    offset = np.ravel(own.array("offset")) if "offset" in own else np.zeros(n)
    state, input_ = _operating_point(own) if "operating_point" in own else (None, None)
    x0, u0 = (
        np.zeros(size) if v is None else v.ravel()
        for v, size in ((state, n), (input_, scope.inputs))
    )
    if not any(each.dtype == object for each in (A, B, offset, x0, u0)):
        return None
    moves = [
        *map(Formula.__sub__, variables("x", n), x0),
        *map(Formula.__sub__, variables("u", scope.inputs), u0),
    ]
    formulas = [
        sum(
            (move * entry for entry, move in zip(row, moves, strict=True) if entry), constant(shift)
        )
        + (0.0 if sample_time else rest)
        for row, shift, rest in zip(np.hstack([A, B]), offset, x0, strict=True)
    ]
    if (rows := affine_form(formulas, n, scope.width)) is not None:
        A, B, offset = rows[:, :n], rows[:, n:-1], rows[:, -1]
        if sample_time is not None:
            A, B, offset = LinearSystem.from_continuous(A, B, sample_time, offset).affine
        return LinearSystem(A, B, offset, reading=nominal.reading)
    texts = [by_name(to_text(each, fields.place), scope.inputs, scope.hidden) for each in formulas]
    f = Expressions(texts, scope, fields.place, path_text(fields.origin.source))
    return NonlinearSystem(f if sample_time is None else Flow(f, sample_time), n, scope.width)


def by_name(text: str, inputs: int, hidden: Sequence[str]) -> str:
    """An expression with the names of the hidden values, where it has their places."""
    names = {f"u{inputs + place + 1}": name for place, name in enumerate(hidden)}
    return re.sub(r"\bu[0-9]+\b", lambda found: names.get(found[0], found[0]), text)


def _reading(fields: Fields) -> str:
    reading = fields.text("reading") if "reading" in fields else AS_GIVEN
    check_limit(len(reading), MAX_LABEL_LENGTH, fields.name("reading"), "characters")
    return reading


def _operating_point(fields: Fields) -> tuple[Floats | None, Floats | None]:
    place = fields.name("operating_point")
    point = Fields(fields["operating_point"], place, ("state", "input"), fields.origin)
    point.constants = fields.constants
    return point.array("state"), point.array("input") if "input" in point else None


def _variables(link: Fields, struct: str | None = None) -> dict[str, str]:
    """The full name of each variable in the file of `link`, or of each field of one struct."""
    from ..tables.table import variable_names

    names = [name.rpartition(".") for name in variable_names(link.path("file"))]
    if struct is None:
        struct = min((owner for owner, _, last in names if last == "A"), key=len, default="")
    return {last: owner + dot + last for owner, dot, last in names if owner == struct}


def _check_timebase(fields: Fields, sample_time: float | None) -> str:
    """Hold `sample_time` to the `Ts` that is saved beside `A`, and return a remark on it."""
    link, struct = fields, None
    if "file" not in fields:
        if not isinstance(fields["A"], dict):
            return ""
        link = Fields(fields["A"], fields.name("A"), ("file", "variable"), fields.origin)
        if "variable" in link:
            struct, _, variable = link.text("variable").rpartition(".")
            if not re.fullmatch(r"A_?d?", variable):  # Such as Ac, which Ts is there to sample.
                return ""
    for name, variable in _variables(link, struct).items():
        if folded(name) not in _STEP_NAMES:
            continue
        try:
            steps = link.stored(variable).ravel()
        except ProblemError:  # It is no number, so it says nothing of the model.
            continue
        if len(steps) != 1 or np.isnan(steps[0]):
            continue
        found = f"{path_text(link.path('file').name)} has {name} = {steps[0]:g}"
        if steps[0] and sample_time is not None:
            raise ProblemError(
                f"{fields.name('sample_time')} is given, but {found}, which marks A and B as "
                "already discrete. Remove the sample_time; or, if they are in continuous time, "
                f"save them with {name} = 0 or without it"
            )
        if not steps[0] and sample_time is None:
            raise ProblemError(
                f"{found}, which marks A and B as in continuous time, "
                f"so {fields.place} needs a sample_time"
            )
        return f" (its file has {quoted(name)[1:-1]} = {steps[0]:g})" if steps[0] else ""
    return ""


def _nonlinear_system(fields: Fields, form: str, sample_time: float | None) -> NonlinearSystem:
    field, texts = fields.name(form), fields.texts(form)
    if form == "step" and sample_time is not None:
        raise ProblemError(
            f"{fields.name('sample_time')} does not go with {field}, which gives the next state, "
            "not its rate; for rates in continuous time, use flow in place of step"
        )
    if form == "flow" and sample_time is None:
        raise ProblemError(f"{field} is in continuous time, so it needs a sample_time")
    if not texts:
        raise ProblemError(f"{field} is empty, but must have one expression for each state")
    check_limit(len(texts), MAX_DIMENSION, field, "states")
    scope = scope_of(fields, len(texts))
    if scope.state_names and len(scope.state_names) != len(texts):
        raise ProblemError(
            f"state_names has {len(scope.state_names)} entries, but {field} has {len(texts)}"
        )
    if scope.input_names and len(scope.input_names) != scope.inputs:
        raise ProblemError(
            f"input_names has {len(scope.input_names)} entries, but inputs has {scope.inputs} axes"
        )
    f = Expressions(texts, scope, field, path_text(fields.origin.source))
    with renamed(r"system\.", f"{fields.place}."):
        return NonlinearSystem(
            f if sample_time is None else Flow(f, sample_time), len(texts), scope.width
        )
