"""The noise-free dynamics `f` of `x[k+1] = f(x[k], u[k]) + w[k]`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_count, as_floats, as_matrix, as_number, shape_text, spread_points
from .._errors import ProblemError
from .._geometry.intervals import FAR, Sides, around, mapped, plus, sides_of
from .._geometry.polytope import Polytope

# States and inputs that are tried to find the image of a box under nonlinear dynamics.
IMAGE_SAMPLES = 4096


@dataclass(frozen=True, eq=False, init=False)
class LinearSystem:
    """`f(x, u) = A x + B u`, in discrete time. With one input, `B` may be a flat list."""

    A: Floats
    B: Floats

    def __init__(self, A: ArrayLike, B: ArrayLike) -> None:
        A = as_matrix(A, "system.A")
        if A.shape[0] != A.shape[1] or A.size == 0:
            raise ProblemError(f"system.A is {shape_text(A)}, but must be square")
        B = as_floats(B, "system.B")
        if B.ndim < 2:
            B = B.reshape((1, -1) if len(A) == 1 else (-1, 1))
        if B.ndim != 2 or len(B) != len(A) or B.size == 0:
            raise ProblemError(
                f"system.B is {shape_text(B)}, but must have {len(A)} rows, as system.A has, "
                "and a column for each input"
            )
        object.__setattr__(self, "A", A)
        object.__setattr__(self, "B", B)

    @classmethod
    def from_continuous(cls, A: ArrayLike, B: ArrayLike, sample_time: float) -> "LinearSystem":
        """Sample `dx/dt = A x + B u`, holding the input over each step (a zero-order hold)."""
        from scipy.linalg import expm

        if as_number(sample_time, "system.sample_time") <= 0:
            raise ProblemError(f"system.sample_time is {sample_time}, but must be above 0")
        rates = cls(A, B)
        n = rates.states
        joint = np.zeros((n + rates.inputs, n + rates.inputs))
        joint[:n] = np.hstack([rates.A, rates.B])
        with np.errstate(over="ignore", invalid="ignore"):
            held = expm(joint * sample_time)
        if not np.isfinite(held).all():
            raise ProblemError(f"system.A overflows over a sample_time of {sample_time}")
        return cls(held[:n, :n], held[:n, n:])

    @classmethod
    def from_state_space(cls, model: Any, sample_time: float | None = None) -> "LinearSystem":
        """Convert a state-space model of `scipy.signal` or python-control.

        A continuous-time model needs `sample_time`. A discrete-time one is taken as it is.
        """
        if not all(hasattr(model, name) for name in ("A", "B", "dt")):
            raise ProblemError(
                f"model is a {type(model).__name__}, but must be a state-space model with A, B "
                "and dt; convert a transfer function first, so that you choose the states"
            )
        # Continuous time is dt=None in SciPy and dt=0 in python-control. Both use True for a
        # discrete model whose step is not given.
        if not model.dt:
            if sample_time is None:
                raise ProblemError("model is in continuous time, so it needs a sample_time")
            return cls.from_continuous(model.A, model.B, sample_time)
        if sample_time is not None and model.dt is not True:
            step = as_number(sample_time, "sample_time")
            if not np.isclose(step, model.dt, rtol=1e-9, atol=0):
                raise ProblemError(
                    f"sample_time is {step}, but the model is already discrete with step {model.dt}"
                )
        return cls(model.A, model.B)

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return int(self.B.shape[1])

    def step(self, x: Floats, u: Floats) -> Floats:
        """`f` on a batch: from `(m, states)` and `(m, inputs)` to `(m, states)`."""
        return x @ self.A.T + u @ self.B.T

    def image(self, box: Sides, inputs: Polytope) -> Sides:
        """Internal. The least box around `f(x, u)`, for `x` in `box` and `u` in the inputs' box."""
        return plus(mapped(self.A, box), mapped(self.B, sides_of(inputs.bounds)))


@dataclass(frozen=True, eq=False)
class NonlinearSystem:
    """Any `f(x, u)` in plain NumPy, from `(m, states)` and `(m, inputs)` to `(m, states)`."""

    f: Callable[[Floats, Floats], ArrayLike]
    states: int
    inputs: int

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise ProblemError(f"system.f is a {type(self.f).__name__}, but must be a function")
        object.__setattr__(self, "states", as_count(self.states, "system.states"))
        object.__setattr__(self, "inputs", as_count(self.inputs, "system.inputs"))

    def step(self, x: Floats, u: Floats) -> Floats:
        """`f` on a batch, with its result checked. An infinite result lies outside every set."""
        with np.errstate(all="ignore"):
            # Copies, because `x += ...; return x` is a natural way to write a model.
            following = np.asarray(self.f(x.copy(), u.copy()))
        if following.shape != x.shape or following.dtype.kind not in "iuf":
            raise ProblemError(
                f"system.f returned {following.dtype} of shape {following.shape} for states of "
                f"shape {x.shape}, but must return one row of real numbers for each state"
            )
        if np.isnan(following).any():
            row = np.isnan(following).any(axis=1).argmax()
            raise undefined("system", x[row], u[row])
        return np.ascontiguousarray(following, dtype=np.float64)

    def image(self, box: Sides, inputs: Polytope) -> Sides:
        """Internal. A generous box around `f(x, u)` for `x` in `box`. It is sampled, not proved."""
        shares, corners = spread_points(IMAGE_SAMPLES, self.states + 1), np.transpose(box)
        states = corners[0] + shares[:, 1:] * (corners[1] - corners[0])
        vertices = inputs.vertices
        chosen = vertices[np.arange(IMAGE_SAMPLES) % len(vertices)]
        landing = self.step(states, chosen + shares[:, :1] ** 2 * (vertices.mean(axis=0) - chosen))
        seen = around(np.vstack([np.clip(landing, -FAR, FAR), corners]))
        return tuple((2 * low - high, 2 * high - low) for low, high in seen)


def undefined(culprit: str, state: Floats, control: Floats) -> ProblemError:
    """Internal. The refusal of dynamics that give NaN."""
    return ProblemError(
        f"{culprit} gives NaN at the state {state.tolist()} with the input {control.tolist()}; "
        "it must be defined on the safe set's bounding box"
    )


System = LinearSystem | NonlinearSystem
