"""Nonlinear dynamics."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_count, spread_points
from .._geometry.intervals import FAR, Sides, around
from .._geometry.polytope import Polytope
from .dynamics import System
from .formula import Formula
from .inputs import InputSet, as_input_set
from .maps import Function, Map

# States and inputs that are tried to find the image of a box.
IMAGE_SAMPLES = 4096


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

    def step(self, x: Floats, u: Floats) -> Floats:
        """`f` on a batch, with its result checked. An infinite result lies outside every set."""
        return self._map(x, u)

    def image(self, box: Sides, inputs: InputSet | Polytope) -> Sides:
        """Internal. A generous box around `f(x, u)` for `x` in `box`. It is sampled, not proved."""
        shares, corners = spread_points(IMAGE_SAMPLES, self.states + 1), np.transpose(box)
        states = corners[0] + shares[:, 1:] * (corners[1] - corners[0])
        landing = self.step(states, as_input_set(inputs).spread(shares[:, 0]))
        seen = around(np.vstack([np.clip(landing, -FAR, FAR), corners]))
        return tuple((2 * low - high, 2 * high - low) for low, high in seen)

    def fitted(self, box: Sides, inputs: InputSet, noise_widths: Floats) -> System:
        """Internal. The system as it is used on `box`, where that sets its accuracy."""
        fitted = self._map.fitted(box, inputs, noise_widths)
        return self if fitted is self._map else NonlinearSystem(fitted, self.states, self.inputs)
