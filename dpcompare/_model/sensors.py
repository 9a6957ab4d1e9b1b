"""What the controller sees, where that is not the whole state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats, as_vector
from .._errors import ProblemError
from .._formula.graph import evaluate, variables, variables_in
from .._formula.scope import Scope, as_constants, as_texts
from .._messages import quoted
from .noise import Gaussian

KEYS = ("outputs", "deviations", "start_deviations", "constants")


class Sensors:
    """The `outputs` are measured with Gaussian noise of the `deviations`.

    The true start is Gaussian about the stated one, with the `start_deviations`.
    """

    def __init__(self, table: Any, scope: Scope) -> None:
        if not isinstance(table, Mapping):
            raise ProblemError(f"sensors is {quoted(table)}, but must be a table")
        if not {"outputs", "deviations"} <= table.keys() <= set(KEYS):
            raise ProblemError(
                f"sensors has the keys {list(table)}, but takes outputs and deviations, and with "
                "them start_deviations and constants"
            )
        self._texts = as_texts(table["outputs"], "sensors.outputs")
        self._constants = as_constants(table.get("constants"), "sensors.constants")
        scope = replace(scope, constants=self._constants)
        self.outputs = [scope.parse(t, f"sensors.outputs[{i}]") for i, t in enumerate(self._texts)]
        if any(family == "u" for family, _ in variables_in(self.outputs)):
            raise ProblemError("sensors.outputs uses an input, but may use only the states")
        self.deviations = _deviations(table, "deviations", len(self.outputs), "outputs")
        self.start_deviations = _deviations(table, "start_deviations", scope.states, "states")

    @property
    def features(self) -> frozenset[str]:
        """The keys of `FEATURES` that they bring."""
        return frozenset({"sensors", *["start_error"] * bool(self.start_deviations.any())})

    @property
    def noise(self) -> Gaussian:
        """The errors of a step's outputs, and then of the start. Only step 0 uses the second."""
        deviations = np.append(self.deviations, self.start_deviations)
        return Gaussian(0 * deviations, np.diag(deviations**2))

    def seen_in(self, scope: Scope) -> Scope:
        """The names of a given law. Its variables `x` are the outputs, called `y1` and so on."""
        states = replace(scope, inputs=0, input_names=()).names
        unseen = {
            name: f"with sensors a law sees y1, y2 and so on, and not {name}" for name in states
        }
        outputs = {f"y{i + 1}": each for i, each in enumerate(variables("x", len(self.outputs)))}
        return replace(scope, states=0, state_names=(), given={**unseen, **outputs})

    def true_starts(self, starts: Floats, draws: Floats) -> Floats:
        """Where runs really begin, for draws that end in those of `noise`."""
        return np.asarray(starts + draws[:, -starts.shape[1] :])

    def measure(self, states: Floats, draws: Floats) -> Floats:
        """What the controller sees, for draws that end in those of `noise`."""
        seen, n = evaluate(self.outputs, x=states), states.shape[1]
        if not np.isfinite(seen).all():
            row, axis = np.argwhere(~np.isfinite(seen))[0]
            raise ProblemError(
                f"sensors.outputs[{axis}] gives {seen[row, axis]} at the state "
                f"{states[row].tolist()}; it must be finite on the safe set"
            )
        return np.asarray(seen + draws[:, -n - len(self.outputs) : -n])

    def to_table(self) -> dict[str, Any]:
        """The table from which they are made again."""
        table = {"outputs": list(self._texts), "deviations": self.deviations.tolist()}
        if self.start_deviations.any():
            table["start_deviations"] = self.start_deviations.tolist()
        return table | ({"constants": self._constants} if self._constants else {})

    def wider(self, scale: float) -> dict[str, Any]:
        """The table with every error so many times as large."""
        sizes = {"deviations": self.deviations, "start_deviations": self.start_deviations}
        return self.to_table() | {key: scale * each for key, each in sizes.items()}

    def with_known_states(self, count: int) -> dict[str, Any]:
        """The table for a system with so many further states, which are measured exactly."""
        n, zeros = len(self.start_deviations), [0.0] * count
        return self.to_table() | {
            "outputs": [*self._texts, *(f"x{n + place + 1}" for place in range(count))],
            "deviations": [*self.deviations, *zeros],
            "start_deviations": [*self.start_deviations, *zeros],
        }


def _deviations(table: Mapping[str, Any], key: str, count: int, noun: str) -> Floats:
    given = table.get(key)
    found = as_vector(np.zeros(count) if given is None else given, f"sensors.{key}")
    if len(found) != count:
        raise ProblemError(f"sensors.{key} has {len(found)} entries, but there are {count} {noun}")
    if (found < 0).any():
        raise ProblemError(f"sensors.{key} has {found.min():g}, which is below 0")
    return found
