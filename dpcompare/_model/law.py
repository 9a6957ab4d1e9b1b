"""A given controller that is written as expressions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import ProblemError
from .._formula.graph import evaluate, substitute, variable, variables, variables_in
from .._formula.scope import Scope, as_constants, as_texts, define
from .._messages import quoted
from .controller import MEMORY, Controller, ControllerFormulas, Moment, Steer, require_finite
from .inputs import InputSet

KEYS = ("law", "memory", "constants")


@dataclass(frozen=True)
class LawText:
    """The `controller` table of a problem file: an expression for each input and each memory."""

    law: Sequence[str]
    memory: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "LawText":
        """The table, as Python gives it."""
        if "law" not in table or table.keys() - set(KEYS):
            raise ProblemError(
                f"controller has the keys {list(table)}, but takes law, and with it memory and "
                "constants"
            )
        memory = table.get("memory") or {}
        if not isinstance(memory, Mapping):
            raise ProblemError(f"controller.memory is {quoted(memory)}, but must be a table")
        memory = {k: as_texts([v], f"controller.memory.{k}")[0] for k, v in memory.items()}
        constants = as_constants(table.get("constants"), "controller.constants")
        return cls(as_texts(table["law"], "controller.law"), memory, constants)

    def to_table(self) -> dict[str, Any]:
        """Undo `of`."""
        table = {"law": list(self.law), "memory": self.memory, "constants": self.constants}
        return {key: value for key, value in table.items() if value}


class Law(Controller):
    """Its result is clipped to the inputs. Then each memory takes its expression's value."""

    def __init__(self, text: LawText, scope: Scope, inputs: InputSet) -> None:
        if len(text.law) != inputs.dimension:
            raise ProblemError(
                f"controller.law has {len(text.law)} entries, but the system has "
                f"{inputs.dimension} inputs"
            )
        scope = replace(scope, constants=text.constants)
        for name in text.memory.keys() & scope.names.keys():
            raise ProblemError(f"controller.memory has the name {quoted(name)}, which is taken")
        places = {name: place for place, name in enumerate(text.memory)}
        named = define(places, "controller.memory", {}, lambda place, *_: variable(MEMORY, place))
        scope = replace(scope, given={**scope.given, **named})
        self._inputs, self.has_memory = inputs, bool(places)
        self.wanted = [scope.parse(each, f"controller.law[{i}]") for i, each in enumerate(text.law)]
        if any(family == "u" for family, _ in variables_in(self.wanted)):
            raise ProblemError(
                "controller.law uses an input, which it has yet to choose; keep the last input in "
                "controller.memory"
            )
        self._updates = [scope.parse(v, f"controller.memory.{k}") for k, v in text.memory.items()]
        if (applied := inputs.clipped_formulas(self.wanted)) is not None:
            chosen = dict(zip(variables("u", len(applied)), applied, strict=True))
            self.formulas = ControllerFormulas(applied, tuple(substitute(self._updates, chosen)))

    def start(self, states: Floats) -> Steer:
        memory = np.zeros((len(states), len(self._updates)))

        def steer(moment: Moment, step: int) -> Floats:
            known = {"x": moment.states, MEMORY: memory[moment.runs]}
            wanted = evaluate(self.wanted, **known)
            require_finite(wanted, moment.states, f"controller.law at step {step}")
            inputs = self._inputs.clipped(wanted)
            if self._updates:
                memory[moment.runs] = evaluate(self._updates, u=inputs, **known)
            return inputs

        return steer
