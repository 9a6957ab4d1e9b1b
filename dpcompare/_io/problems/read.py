"""From the data of a problem file to a `Problem`. `docs/problem-files.md` describes the format."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from ..._errors import ProblemError
from ..._formula.scope import Scope
from ..._limits import MAX_HORIZON, check_limit
from ..._messages import path_text, within
from ..._model.hidden import require_used
from ..._model.inputs import as_input_set
from ..._model.law import KEYS as LAW_KEYS
from ..._model.problem import OBJECTIVES, Problem, as_horizon
from ..._model.running_cost import cost_text
from .fields import TOP_KEYS, Fields, Origin, folded, to_number
from .noise import read_noise
from .plant import ACTUATOR_KEYS, read_actuator, read_constants, read_sensors, require_followed
from .sets import SET_KEYS, read_inputs, read_obstacles, read_regions, read_set, read_union
from .syntax import Repeated
from .system import SYSTEM_KEYS, read_system, scope_of

FORMAT = 1

_Part = TypeVar("_Part")


def problem_from_document(
    document: object, source: str | os.PathLike[str], folder: Path | None = None, /, **given: Any
) -> Problem:
    """The problem in `document`, where `given` supplies the `Problem` fields that it leaves out.

    Messages name `source`. The document may name other files only if it has a `folder`.
    """
    with within(path_text(source)):
        _check_format(document)
        origin = Origin(source, folder)
        top = Fields(document, "", TOP_KEYS, origin)
        parts: dict[str, Any] = {"inputs": None, "target": None} | given

        def take(key: str, read: Callable[[str], Any], *, optional: bool = False) -> Any:
            if key in top or not (optional or key in given):
                parts[key] = read(key)
            return parts.get(key)

        for key in ("name", "task"):
            take(key, top.text, optional=True)
        for key in ("state_names", "state_units", "input_names", "periodic"):
            take(key, top.texts, optional=True)
        names, input_names = parts.get("state_names", ()), parts.get("input_names", ())

        # The file's scope grows as it is read: constants and names, then the sizes, then terms.
        origin.scope = Scope(0, 0, names, input_names)
        only = None
        if "system" in top and not isinstance(top["system"], list):
            only = Fields(top["system"], "system", SYSTEM_KEYS, origin)
        parts |= read_constants(top, only)

        horizon = take("horizon", lambda key: as_horizon(top.number(key)))
        take("beta", top.number)
        objective = take("objective", lambda key: _objective(top.text(key)), optional=True)
        if "task" in top and objective == "terminal":
            raise ProblemError("task replaces objective; remove the objective")
        actuator = None
        if "inputs" in top:
            actuator = Fields(
                top["inputs"], "inputs", (*SET_KEYS, "values", *ACTUATOR_KEYS), origin
            )
        inputs = take(
            "inputs", lambda key: read_inputs(actuator or top[key]), optional=not input_names
        )
        origin.scope = replace(origin.scope, inputs=as_input_set(inputs).dimension)
        system = take(
            "system",
            lambda key: read_system(only) if only else _steps(top, key, horizon, _one_system),
        )
        first = system[0] if isinstance(system, list | tuple) else system
        origin.scope = replace(origin.scope, states=first.states)
        parts |= read_actuator(actuator, only) if actuator else {}

        # The noise follows the hidden values. Elsewhere their names mean the nominal ones.
        _add_terms(origin, only, first.states)
        require_followed(top, only, take("noise", lambda _: read_noise(top, first.states, names)))
        origin.scope = replace(origin.scope, hidden=())
        _add_terms(origin, only, first.states)
        take("safe", lambda key: _steps(top, key, horizon, read_set))
        take("target", lambda key: read_union(top[key], key, origin), optional=True)
        take("avoid", lambda _: read_obstacles(top), optional=True)
        take("regions", lambda _: read_regions(top), optional=True)
        take("controller", lambda _: _controller(top), optional=True)
        take("sensors", lambda _: read_sensors(top), optional=True)
        take("cost", lambda key: cost_text(top[key], origin.scope), optional=True)
        problem = Problem(**parts)
        if folder and problem.hidden.names:
            require_used(problem.hidden, problem.systems, problem.noise)
        return problem


def _add_terms(origin: Origin, system: Fields | None, states: int) -> None:
    """Let the rest of the file use the terms of its only system."""
    if system and "terms" in system:
        own = scope_of(system, states)
        origin.scope = replace(origin.scope, given={name: own.names[name] for name in own.terms})


def _controller(top: Fields) -> dict[str, Any]:
    fields = Fields(top["controller"], "controller", LAW_KEYS, top.origin)
    fields.add_constants()
    law, memory = fields.texts("law"), fields.named("memory")
    return {"law": law, "memory": memory, "constants": dict(fields.constants)}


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


def _one_system(fields: Fields) -> Any:
    fields.add_constants()
    return read_system(fields)


def _steps(
    top: Fields, key: str, horizon: float, read: Callable[[Fields], _Part]
) -> _Part | list[_Part]:
    """One table for all steps, or a list of tables, each of which lasts `repeat` steps."""
    keys = {"system": SYSTEM_KEYS, "safe": SET_KEYS}[key]
    if not isinstance(top[key], list):
        return read(Fields(top[key], key, keys, top.origin))
    check_limit(len(top[key]), MAX_HORIZON, key, "steps")
    tables = [
        Fields(table, f"{key}[{index}]", (*keys, "repeat"), top.origin)
        for index, table in enumerate(top[key])
    ]
    repeats = [table.count("repeat") if "repeat" in table else 1 for table in tables]
    if sum(repeats) != horizon:
        each = f"one entry for each of the steps 0 to {horizon - 1}, or " * (horizon <= MAX_HORIZON)
        raise ProblemError(
            f"{key} lists {sum(repeats)} steps, but the horizon is {horizon}: "
            f"give {each}a single table for all steps"
        )
    parts = [read(table) for table in tables]
    return [part for part, repeat in zip(parts, repeats, strict=True) for _ in range(repeat)]
