"""The keys of a problem file for the plant as it is: hidden values, the actuator and sensors."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import ProblemError
from ..._formula.parser import names_in, to_text
from ..._model.hidden import Hidden
from ..._model.problem import Problem
from ..._model.sensors import KEYS as SENSOR_KEYS
from .distributions import read_distribution
from .fields import Fields, Table, to_data

ACTUATOR_KEYS = ("delay", "rate", "initial")
# Until its range has been read, a hidden value that is no constant stands for this.
_STAND_IN = 0.7310585786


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
        for name in set(names_in(text)) & {*top.named("uncertain"), *top.named("random")}:
            raise ProblemError(
                f"sensors.outputs[{place}] uses {name}, but an output takes no uncertain or random "
                "value; make it a state that does not change"
            )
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
