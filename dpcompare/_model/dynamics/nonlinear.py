"""Nonlinear dynamics."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_count
from ..._errors import ProblemError
from ..._formula.graph import Formula
from ..._formula.scope import Scope, as_constants, as_texts, count_and_names
from ..._geometry.intervals import FAR, Sides, around
from ..._limits import MAX_DIMENSION, check_limit
from ..inputs import InputSet, spread_pairs
from .control_model import ControlModel
from .domain import Domain
from .flow import Flow
from .maps import Expressions, Function, Map
from .system import System, hold_for

# States and inputs that are tried to find the image of a box.
IMAGE_SAMPLES = 1024
# From this many rows on, it is quicker to trace a slow function than to call it.
_WORTH_TRACING = 64


@dataclass(frozen=True, eq=False)
class NonlinearSystem(System):
    """Any `f(x, u)` in plain NumPy, from `(m, states)` and `(m, inputs)` to `(m, states)`.

    `f` must draw no random numbers. With no input, `inputs` is 0 and `u` has no columns.
    """

    f: Callable[[Floats, Floats], ArrayLike]
    states: int
    inputs: int

    def __post_init__(self) -> None:
        self._map: Map
        states = as_count(self.states, "system.states")
        inputs = as_count(self.inputs, "system.inputs", least=0)
        checked = self.f if isinstance(self.f, Map) else Function(self.f, states, inputs)
        for field, value in {"states": states, "inputs": inputs, "_map": checked}.items():
            object.__setattr__(self, field, value)

    @classmethod
    def from_continuous(
        cls, f: Callable[[Floats, Floats], ArrayLike], states: int, inputs: int, sample_time: float
    ) -> NonlinearSystem:
        """Sample `dx/dt = f(x, u)`, holding the input over each step."""
        rates = cls(f, states, inputs)
        return cls(Flow(rates._map, sample_time), states, inputs)

    @classmethod
    def from_expressions(
        cls,
        states: int | Sequence[str],
        inputs: int | Sequence[str],
        *,
        step: str | Sequence[str] | None = None,
        flow: str | Sequence[str] | None = None,
        sample_time: float | None = None,
        constants: Mapping[str, float | str] | None = None,
        terms: Mapping[str, str] | None = None,
    ) -> NonlinearSystem:
        """The system that a problem file gives by `step`, or by `flow` and `sample_time`.

        `states` and `inputs` are counts, or lists of the names that the expressions use.
        """
        if (step is None) == (flow is None) or (flow is None) != (sample_time is None):
            raise ProblemError("give step for the next state, or flow and sample_time for its rate")
        field = "system.step" if flow is None else "system.flow"
        texts = as_texts(step if flow is None else flow, field)
        n, state_names = count_and_names(states, "system.states", least=1)
        p, input_names = count_and_names(inputs, "system.inputs", least=0)
        check_limit(max(n, p), MAX_DIMENSION, "system", "states or inputs")
        if len(texts) != n:
            raise ProblemError(f"{field} has {len(texts)} entries, but the system has {n} states")
        numbers = as_constants(constants, "system.constants")
        scope = Scope(n, p, state_names, input_names, numbers, dict(terms or {}), "system.terms")
        f = Expressions(texts, scope, field)
        return cls(f if sample_time is None else Flow(f, sample_time), n, p)

    @classmethod
    def from_state_space(
        cls, model: Any, sample_time: float | None = None, params: Mapping[str, Any] | None = None
    ) -> NonlinearSystem:
        """Convert a nonlinear system of python-control. `params` overrides its parameters.

        A continuous-time model needs `sample_time`. A discrete-time one is taken as it is.
        """
        f = ControlModel(model, params)
        if (hold := hold_for(model, sample_time)) is None:
            return cls(f, f.states, f.inputs)
        return cls.from_continuous(f, f.states, f.inputs, hold)

    @property
    def reading(self) -> str:
        """How the model was read, as reports say it."""
        return self._map.reading

    @property
    def formulas(self) -> tuple[Formula, ...] | None:
        """Internal. Each state's next value, or None."""
        return self._map.formulas

    @property
    def features(self) -> frozenset[str]:
        """Internal. The keys of `FEATURES` that the system brings."""
        return frozenset({self._map.feature})

    @property
    def call_cost(self) -> float:
        """Internal. About how many nanoseconds `step` takes a row."""
        return self._map.cost

    def step(self, x: Floats, u: Floats) -> Floats:
        """`f` on a batch, with its result checked. An infinite result lies outside every set."""
        return self._map(x, u)

    def quick_step(self, x: Floats, u: Floats) -> Floats:
        """Internal. `step`, by the trace of a function that is slow to call."""
        shortcut = self._map.shortcut() if len(x) >= _WORTH_TRACING else None
        if shortcut is None or np.isnan(following := shortcut(x, u)).any():
            return self.step(x, u)
        return following

    def image(self, box: Sides, inputs: InputSet) -> Sides:
        """Internal. A generous box around `f(x, u)` for `x` in `box`. It is sampled, not proved."""
        landing = self.quick_step(*spread_pairs(box, inputs, IMAGE_SAMPLES))
        seen = around(np.vstack([np.clip(landing, -FAR, FAR), np.transpose(box)]))
        return tuple((2 * low - high, 2 * high - low) for low, high in seen)

    @property
    def expressions(self) -> Expressions | None:
        """Internal. The expressions of the step, or of the flow's rate, if it was given so."""
        f = self.f.rate if isinstance(self.f, Flow) else self.f
        return f if isinstance(f, Expressions) else None

    def with_hidden(self, names: Sequence[str]) -> System:
        """Internal. The same expressions, in which these names stand for further inputs."""
        if (own := self.expressions) is None or own.scope.hidden == names:
            return self
        new = own.within(replace(own.scope, hidden=names))
        f = Flow(new, self.f.sample_time) if isinstance(self.f, Flow) else new
        return NonlinearSystem(f, self.states, new.scope.width)

    def fitted(self, domain: Domain) -> System:
        """Internal. The system as a problem uses it, where that sets its accuracy."""
        fitted = self._map.fitted(domain)
        return self if fitted is self._map else NonlinearSystem(fitted, self.states, self.inputs)
