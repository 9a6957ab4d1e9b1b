"""The ways to give a nonlinear `f(x, u)`: as expressions, or as a Python function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import ProblemError
from .._geometry.intervals import Sides
from .._messages import quoted
from .dynamics import AS_GIVEN
from .formula import Formula, evaluate
from .inputs import InputSet
from .scope import Scope
from .tracing import Tracer

# A Python function is called twice on each batch, to see that it is not random, up to this many
# rows in all. Two results agree if they are within this share of the batch's largest.
_ROWS_REPEATED, _AGREEMENT = 50_000, 1e-6
# About how many nanoseconds a model in NumPy takes for a row.
_NUMPY_COST = 30.0


class Map(ABC):
    """`f` on a batch, with its result checked. `feature` is its key in `FEATURES`."""

    feature: str
    reading = AS_GIVEN

    @abstractmethod
    def __call__(self, x: Floats, u: Floats) -> Floats:
        """A row for each row of `x` and `u`. NaN is an error."""

    @abstractmethod
    def unchecked(self, x: Floats, u: Floats) -> Floats:
        """The same, with NaN where `f` is undefined."""

    @property
    @abstractmethod
    def formulas(self) -> tuple[Formula, ...] | None:
        """A formula for each column of the result, if they can be had."""

    @property
    def cost(self) -> float:
        """About how many nanoseconds a call takes for each row."""
        return _NUMPY_COST

    def fitted(self, box: Sides, inputs: InputSet, noise_widths: Floats) -> "Map":
        """The map as it is used on `box`, where that sets its accuracy."""
        return self


class Expressions(Map):
    """One expression for each state, in the names of `scope`.

    `texts` and `scope` are kept as given, so that the system can be written to a file again.
    `field` and `source`, the file, are for messages.
    """

    feature = "formulas"

    def __init__(
        self, texts: Sequence[str], scope: Scope, field: str = "system.step", source: str = ""
    ) -> None:
        self.texts, self.scope = tuple(texts), scope
        self._place = f"{source}: {field}" if source else field
        self._formulas = tuple(scope.parse(text, f"{field}[{i}]") for i, text in enumerate(texts))

    @property
    def formulas(self) -> tuple[Formula, ...]:
        """The parsed expressions."""
        return self._formulas

    def unchecked(self, x: Floats, u: Floats) -> Floats:
        """The expressions' values."""
        return evaluate(self._formulas, x=x, u=u)

    def __call__(self, x: Floats, u: Floats) -> Floats:
        following = self.unchecked(x, u)
        if np.isnan(following).any():
            row, axis = np.argwhere(np.isnan(following))[0]
            culprit = f"{self._place}[{axis}] is {quoted(self.texts[axis])}, which"
            raise undefined(culprit, x[row], u[row])
        return following

    def __repr__(self) -> str:
        return f"Expressions({list(self.texts)!r})"


class Function(Map):
    """A user's function in NumPy. It is refused if it turns out to draw random numbers."""

    feature = "function"

    def __init__(self, f: Callable[[Floats, Floats], ArrayLike], states: int, inputs: int) -> None:
        if not callable(f):
            raise ProblemError(f"system.f is a {type(f).__name__}, but must be a function")
        self._f, self._tracer, self._rows_repeated = f, Tracer(f, states, inputs), 0

    @property
    def formulas(self) -> tuple[Formula, ...] | None:
        """The function's trace as of now, if there is one that can be trusted."""
        return self._tracer.formulas()

    @property
    def cost(self) -> float:
        """About how many nanoseconds a call takes for each row. A converted model may know."""
        return getattr(self._f, "row_cost", None) or _NUMPY_COST

    def unchecked(self, x: Floats, u: Floats) -> Floats:
        """The function's result, if it has the right shape."""
        with np.errstate(all="ignore"):
            # Copies, because `x += ...; return x` is a natural way to write a model.
            following = np.asarray(self._f(x.copy(), u.copy()))
        if following.shape != x.shape or following.dtype.kind not in "iuf":
            raise ProblemError(
                f"system.f returned {following.dtype} of shape {following.shape} for states of "
                f"shape {x.shape}, but must return one row of real numbers for each state"
            )
        return np.ascontiguousarray(following, dtype=np.float64)

    def __call__(self, x: Floats, u: Floats) -> Floats:
        following = self.unchecked(x, u)
        if np.isnan(following).any():
            row = np.isnan(following).any(axis=1).argmax()
            raise undefined("system", x[row], u[row])
        if self._rows_repeated < _ROWS_REPEATED:
            following = following.copy()  # The function may write every result to one buffer.
            self._check_repeats(x, u, following)
            self._rows_repeated += len(x)
        return following

    def _check_repeats(self, x: Floats, u: Floats, first: Floats) -> None:
        """The rows go in reverse, which also shows a generator that is seeded in each call."""
        second = self.unchecked(x[::-1], u[::-1])[::-1]
        sizes = np.abs(first).max(axis=0, where=np.isfinite(first), initial=0)
        differs = ~np.isclose(first, second, rtol=0, atol=_AGREEMENT * sizes).all(axis=1)
        if differs.any():
            row = differs.argmax()
            raise ProblemError(
                f"system.f gave {first[row].tolist()} and then {second[row].tolist()} for the "
                f"state {x[row].tolist()} with the input {u[row].tolist()}, but must depend on "
                "these alone. If it draws random numbers, take them out and state them as the "
                "problem's noise, whose deviations may depend on the state and the input"
            )


def undefined(culprit: str, state: Floats, control: Floats) -> ProblemError:
    """The refusal of dynamics that give NaN."""
    return ProblemError(
        f"{culprit} gives NaN at the state {state.tolist()} with the input {control.tolist()}; "
        "it must be defined on the safe set's bounding box"
    )
