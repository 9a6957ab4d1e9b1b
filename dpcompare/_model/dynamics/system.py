"""The noise-free dynamics `f` of `x[k+1] = f(x[k], u[k]) + w[k]`, and the linear kind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_floats, as_matrix, as_number, as_vector, shape_text
from ..._errors import ProblemError
from ..._formula.graph import Formula, constant, variables, weighted_sum
from ..._geometry.intervals import Sides, mapped, plus, sides_of
from ..inputs import InputSet
from .domain import Domain

AS_GIVEN = "in discrete time, as given"


class Affine(NamedTuple):
    """`f(x, u) = A x + B u + offset`."""

    A: Floats
    B: Floats
    offset: Floats


class System(ABC):
    """Dynamics as the methods see them. `states` and `inputs` are counts, and `inputs` may be 0.

    `reading` says for reports how the model was read, as in "in discrete time, as given".
    """

    if TYPE_CHECKING:  # A subclass may give these as fields or as properties.

        @property
        def states(self) -> int: ...
        @property
        def inputs(self) -> int: ...
        @property
        def reading(self) -> str: ...

    @abstractmethod
    def step(self, x: Floats, u: Floats) -> Floats:
        """`f` on a batch, from `(m, states)` and `(m, inputs)`. It wraps no periodic state."""

    def quick_step(self, x: Floats, u: Floats) -> Floats:
        """Internal. `step` for solvers, which may use a trace. Simulation must not."""
        return self.step(x, u)

    @abstractmethod
    def image(self, box: Sides, inputs: InputSet) -> Sides:
        """Internal. A box around `f(x, u)`, for `x` in `box` and `u` in `inputs`."""

    @property
    def affine(self) -> Affine | None:
        """Internal. The matrices and the offset, if the system is linear."""
        return None

    @property
    @abstractmethod
    def formulas(self) -> tuple[Formula, ...] | None:
        """Internal. Each state's next value, or None. Only `features` says if they are exact."""

    @property
    @abstractmethod
    def features(self) -> frozenset[str]:
        """Internal. The keys of `FEATURES` that the system brings."""

    @property
    def call_cost(self) -> float:
        """Internal. About how many nanoseconds `step` takes a row. Next to none if it is linear."""
        return 0.0

    def fitted(self, domain: Domain) -> System:
        """Internal. The system as a problem uses it, where that sets its accuracy."""
        return self


@dataclass(frozen=True, eq=False, init=False)
class LinearSystem(System):
    """`f(x, u) = A x + B u + offset`, in discrete time.

    With one input, `B` may be a flat list. Without `B` there is no input. `reading` is a label:
    what reports say of how the model was read.
    """

    A: Floats
    B: Floats
    offset: Floats
    reading: str = AS_GIVEN

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        reading: str = AS_GIVEN,
    ) -> None:
        A = as_matrix(A, "system.A")
        if A.shape[0] != A.shape[1] or A.size == 0:
            raise ProblemError(f"system.A is {shape_text(A)}, but must be square")
        B = as_floats(A[:, :0] if B is None else B, "system.B")
        if B.ndim < 2:
            B = B.reshape((1, -1) if len(A) == 1 else (-1, 1))
        if B.ndim != 2 or len(B) != len(A):
            raise ProblemError(
                f"system.B is {shape_text(B)}, but must have {len(A)} rows, as system.A has, "
                "and a column for each input"
            )
        offset = _entries(offset, len(A), "system.offset", "states")
        for field, value in {"A": A, "B": B, "offset": offset, "reading": reading}.items():
            object.__setattr__(self, field, value)

    @classmethod
    def from_continuous(
        cls, A: ArrayLike, B: ArrayLike | None, sample_time: float, offset: ArrayLike | None = None
    ) -> LinearSystem:
        """Sample `dx/dt = A x + B u + offset`, holding the input (a zero-order hold)."""
        from scipy.linalg import expm

        sample_time, rates = as_sample_time(sample_time), cls(A, B, offset)
        n = rates.states

        def held(columns: Floats) -> Floats:
            joint = np.zeros((n + columns.shape[1],) * 2)
            joint[:n] = np.hstack([rates.A, columns])
            with np.errstate(over="ignore", invalid="ignore"):
                rows: Floats = expm(joint * sample_time)[:n]
            if not np.isfinite(rows).all():
                raise ProblemError(f"system.A overflows over a sample_time of {sample_time:g}")
            return rows

        A, B = np.hsplit(held(rates.B), [n])
        offset = held(rates.offset[:, None])[:, n] if rates.offset.any() else None
        return cls(A, B, offset, reading=held_over(sample_time))

    @classmethod
    def from_state_space(cls, model: Any, sample_time: float | None = None) -> LinearSystem:
        """Convert a state-space model of `scipy.signal` or python-control.

        A continuous-time model needs `sample_time`. A discrete-time one is taken as it is.
        """
        if not all(hasattr(model, name) for name in ("A", "B", "dt")):
            raise ProblemError(
                f"model is a {type(model).__name__}, but must be a state-space model with A, B "
                "and dt; convert a transfer function first, so that you choose the states"
            )
        hold = hold_for(model, sample_time)
        return (
            cls(model.A, model.B) if hold is None else cls.from_continuous(model.A, model.B, hold)
        )

    def about(self, state: ArrayLike | None, input: ArrayLike | None = None) -> LinearSystem:
        """The system in absolute units, where this one acts on deviations from an equilibrium."""
        state = _entries(state, self.states, "system.operating_point.state", "states")
        input = _entries(input, self.inputs, "system.operating_point.input", "inputs")
        offset = self.offset + (state - self.A @ state - self.B @ input)
        reading = f"{self.reading}, about an operating point"
        return LinearSystem(self.A, self.B, offset, reading=reading)

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return int(self.B.shape[1])

    @cached_property
    def affine(self) -> Affine:
        """Internal. The matrices and the offset."""
        return Affine(self.A, self.B, self.offset)

    @cached_property
    def formulas(self) -> tuple[Formula, ...]:
        """Internal. Each state's next value."""
        terms = (*variables("x", self.states), *variables("u", self.inputs), constant(1))
        return tuple(weighted_sum(row, terms) for row in np.column_stack(self.affine))

    @cached_property
    def features(self) -> frozenset[str]:
        """Internal. The keys of `FEATURES` that the system brings."""
        return frozenset({"offset"} if self.offset.any() else ())

    def step(self, x: Floats, u: Floats) -> Floats:
        """`f` on a batch: from `(m, states)` and `(m, inputs)` to `(m, states)`."""
        following = x @ self.A.T + u @ self.B.T
        return following + self.offset if self.features else following

    def image(self, box: Sides, inputs: InputSet) -> Sides:
        """Internal. The least box around `f(x, u)`, for `x` in `box` and `u` in the inputs' box."""
        moved = plus(mapped(self.A, box), mapped(self.B, sides_of(inputs.bounds)))
        return plus(moved, sides_of((self.offset, self.offset))) if self.features else moved


def as_sample_time(value: object) -> float:
    """A finite time above 0."""
    if (time := as_number(value, "system.sample_time")) <= 0:
        raise ProblemError(f"system.sample_time is {value}, but must be above 0")
    return time


def held_over(sample_time: float) -> str:
    """The reading of a model that was given in continuous time."""
    return f"in continuous time, with the input held over a sample time of {sample_time:g}"


def hold_for(model: Any, sample_time: float | None) -> float | None:
    """The time over which to sample a model of SciPy or python-control. None if it is discrete."""
    # Continuous time is dt=None in SciPy. In python-control, whose models have `isctime`, it is
    # dt=0, and None leaves it open. Both use True for a discrete model whose step is not given.
    if model.dt is None and hasattr(model, "isctime"):
        raise ProblemError(
            "model has dt=None, so its timebase is unspecified: is it in continuous or in discrete "
            "time? Build it with dt=0 for continuous time, or with dt set to its step"
        )
    if not model.dt:
        if sample_time is None:
            raise ProblemError("model is in continuous time, so it needs a sample_time")
        return as_sample_time(sample_time)
    if sample_time is not None and model.dt is not True:
        step = as_number(sample_time, "sample_time")
        if not np.isclose(step, model.dt, rtol=1e-9, atol=0):
            raise ProblemError(
                f"sample_time is {step}, but the model is already discrete with step {model.dt}"
            )
    return None


def _entries(value: ArrayLike | None, count: int, field: str, noun: str) -> Floats:
    """A vector of `count` entries, which are zero if none are given."""
    vector = as_vector(np.zeros(count) if value is None else value, field)
    if len(vector) != count:
        raise ProblemError(f"{field} has {len(vector)} entries, but the system has {count} {noun}")
    return vector
