"""The keys of a problem file for the plant as it is: hidden values, the actuator and sensors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import ProblemError
from ..._formula.parser import names_in, to_text
from ..._formula.scope import following
from ..._model.hidden import Hidden
from ..._model.noise import Noise
from ..._model.problem import Problem
from ..._model.sensors import KEYS as SENSOR_KEYS
from .distributions import read_distribution
from .fields import Fields, Table, folded, to_data

ACTUATOR_KEYS = ("delay", "rate", "initial")
# Until its range has been read, a hidden value that is no constant stands for this.
_STAND_IN = 0.7310585786
# The tables with numbers that cannot follow a hidden value, and what to do instead.
_FIXED = {
    "system": "multiply the rates in system.flow by it",
    "noise": "use it in the system, or in a list of noise.deviations",
    "random": "draw a standard value, and scale that in the system",
    "sensors": "make it a state that does not change",
}


def read_constants(top: Fields, system: Fields | None) -> Table:
    """Give the file's scope its constants and its hidden values. Returns the fields for those.

    A range may use the constants, and a constant may use a hidden value.
    """
    names, origin = [*top.named("uncertain"), *top.named("random")], top.origin

    def add(nominal: dict[str, float]) -> None:
        top.constants = nominal
        top.add_constants()
        if system:
            system.constants = top.constants
            system.add_constants()
            top.constants = {**system.constants, **top.constants}
        origin.scope = replace(origin.scope, constants=top.constants, hidden=tuple(names))

    add(dict.fromkeys(names, _STAND_IN))
    if not names:
        return {}
    own = (system or top).constants
    declared = {name: own[name] for name in names if own[name] is not _STAND_IN}
    ranges = top.named_fields("uncertain")
    uncertain = {name: ranges.array(name).ravel().tolist() for name in top.named("uncertain")}
    tables = top.named("random").items()
    random = {name: read_distribution(table, f"random.{name}", origin) for name, table in tables}
    hidden = Hidden.of(uncertain, random, declared)
    add(dict(zip(names, hidden.nominal.tolist(), strict=True)))
    found = {
        "uncertain": dict(zip(uncertain, hidden.ranges.tolist(), strict=True)),
        "random": random,
    }
    return {key: value for key, value in found.items() if value}


def require_followed(top: Fields, system: Fields | None, noise: Noise) -> None:
    """Refuse a hidden value in a part of the plant that would take it for its nominal one."""
    scope, terms = top.origin.scope, system.named("terms") if system else {}
    if not scope.hidden:
        return
    texts = scope.varying_constants | {name: str(text) for name, text in terms.items()}
    varying = {*scope.hidden, *following(texts, scope.hidden)}
    for key, advice in _FIXED.items():
        for path, text in _texts(top[key] if key in top else None, (key,)):  # noqa: SIM401
            is_followed = key == "system" and path[-1] != "sampletime"
            is_followed |= path == ("noise", "deviations") and bool(noise.mixing.shape[1])
            if not is_followed and (used := varying.intersection(names_in(text))):
                raise ProblemError(
                    f"{'.'.join(path).replace('sampletime', 'sample_time')} uses {min(used)}, but "
                    f"takes no uncertain or random value; {advice}"
                )


def _texts(data: object, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each expression in a part of a file, with the keys that lead to it."""
    if isinstance(data, str):
        yield path, data
    for each in data if isinstance(data, list) else ():
        yield from _texts(each, path)
    for key, each in data.items() if isinstance(data, dict) else ():
        if folded(key) not in ("name", "file", "variable", "samples"):
            yield from _texts(each, (*path, folded(key)))


def read_actuator(inputs: Fields, system: Fields | None) -> Table:
    """The fields `delay`, `rate` and `initial`. The last is by default the operating point's."""
    found: Table = {
        key: inputs.array(key, np.inf).ravel() for key in ("rate", "initial") if key in inputs
    }
    found |= {"delay": inputs.number("delay")} if "delay" in inputs else {}
    if found and "initial" not in found and system and "operating_point" in system:
        point = Fields(
            system["operating_point"], "system.operating_point", ("state", "input"), system.origin
        )
        point.constants = system.constants
        found |= {"initial": point.array("input").ravel()} if "input" in point else {}
    return found


def read_sensors(top: Fields) -> Table:
    """The field `sensors`. An output that uses the system's terms is written out in full."""
    fields, scope = Fields(top["sensors"], "sensors", SENSOR_KEYS, top.origin), top.origin.scope
    fields.add_constants()
    scope, outputs = replace(scope, constants=fields.constants), fields.texts("outputs")
    for place, text in enumerate(outputs):
        if scope.given.keys() & names_in(text):
            outputs[place] = to_text(scope.parse(text, f"sensors.outputs[{place}]"), "sensors")
    used = {k: float(v) for k, v in fields.constants.items() if k in names_in(" ".join(outputs))}
    sizes = {"deviations": fields.array("deviations").ravel()}
    if "start_deviations" in fields:
        sizes["start_deviations"] = fields.array("start_deviations").ravel()
    return {"outputs": outputs, "constants": used, **sizes}


def write_actuator(problem: Problem) -> Table:
    """The keys of the table `inputs`, besides those of its set."""
    if (actuator := problem.actuator) is None:
        return {}
    rate = {} if actuator.rate is None else {"rate": to_data(actuator.rate.tolist())}
    return {"delay": actuator.delay, **rate, "initial": actuator.initial.tolist()}


def write_uncertain(problem: Problem) -> Table:
    """Each range, with its nominal value."""
    return dict(zip(problem.hidden.names, problem.hidden.ranges.tolist(), strict=False))


def write_random(problem: Problem) -> Table:
    """Each distribution's table."""
    hidden = problem.hidden
    try:
        tables: Any = hidden.draws.to_table()["distributions"] if hidden.draws else []
    except ProblemError:
        raise ProblemError("random has a custom distribution, so a file cannot hold it") from None
    return dict(zip(hidden.names[hidden.uncertain :], tables, strict=True))
