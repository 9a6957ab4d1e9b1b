"""The ways to give a nonlinear `f(x, u)`: as expressions, or as a Python function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Bools, Floats
from ..._errors import ProblemError
from ..._formula.graph import Formula, evaluate
from ..._formula.scope import Scope
from ..._formula.tracing import Tracer
from ..._messages import quoted
from .domain import Domain
from .system import AS_GIVEN

# A Python function is called twice on each batch, to see that it is not random, up to this many
# rows in all. Two results agree if they are within this share of the batch's largest.
_ROWS_REPEATED, _AGREEMENT = 50_000, 1e-6
# About how many nanoseconds a model in NumPy takes for a row.
_NUMPY_COST = 30.0

Batched = Callable[[Floats, Floats], Floats]


class Map(ABC):
    """`f` on a batch, with its result checked. `feature` is its key in `FEATURES`."""

    feature: str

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

    @property
    def reading(self) -> str:
        """How the model was read, as reports say it."""
        return AS_GIVEN

    def fitted(self, domain: Domain) -> "Map":
        """The map as a problem uses it, where that sets its accuracy."""
        return self

    def shortcut(self) -> Batched | None:
        """`unchecked` by way of a trace, for a function that is far slower than its formulas."""
        return None


class Expressions(Map):
    """One expression for each state, in the names of `scope`.

    `texts` and `scope` are kept as given, so that the system can be written to a file again.
    `field` and `source`, the file, are for messages.
    """

    feature = "formulas"

    def __init__(
        self, texts: Sequence[str], scope: Scope, field: str = "system.step", source: str = ""
    ) -> None:
        self.texts, self.scope, self._origin = tuple(texts), scope, (field, source)
        self._place = f"{source}: {field}" if source else field
        self._formulas = tuple(scope.parse(text, f"{field}[{i}]") for i, text in enumerate(texts))

    def within(self, scope: Scope) -> "Expressions":
        """The same texts, read in another scope."""
        return Expressions(self.texts, scope, *self._origin)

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
            raise _undefined(culprit, x[row], u[row])
        return following

    def __repr__(self) -> str:
        return f"Expressions({list(self.texts)!r})"


class Function(Map):
    """A user's function in NumPy. It is refused if it turns out to draw random numbers."""

    feature = "function"

    def __init__(
        self,
        f: Callable[[Floats, Floats], ArrayLike],
        states: int,
        inputs: int,
        domain: Domain | None = None,
    ) -> None:
        if not callable(f):
            raise ProblemError(f"system.f is a {type(f).__name__}, but must be a function")
        self._f, self._sizes, self._rows_repeated = f, (states, inputs), 0
        self._tracer = Tracer(f, states, inputs, domain.pairs if domain else None)

    @property
    def formulas(self) -> tuple[Formula, ...] | None:
        """The function's trace as of now, if there is one that can be trusted."""
        return self._tracer.formulas()

    @property
    def cost(self) -> float:
        """About how many nanoseconds a call takes for each row. A converted model may know."""
        return getattr(self._f, "row_cost", None) or _NUMPY_COST

    def fitted(self, domain: Domain) -> "Function":
        """The function, with a trace that is also checked on `domain`."""
        return Function(self._f, *self._sizes, domain)

    def shortcut(self) -> Batched | None:
        """The trace, if the function is called row by row."""
        if self.cost <= _NUMPY_COST or (formulas := self.formulas) is None:
            return None
        return lambda x, u: evaluate(formulas, x=x, u=u)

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
            raise _undefined("system", x[row], u[row])
        if self._rows_repeated < _ROWS_REPEATED:
            following = following.copy()  # The function may write every result to one buffer.
            self._check_repeats(x, u, following)
            self._rows_repeated += len(x)
        return following

    def _check_repeats(self, x: Floats, u: Floats, first: Floats) -> None:
        """The rows go in reverse, which also shows a generator that is seeded in each call."""
        second = self.unchecked(x[::-1], u[::-1])[::-1]
        if (differs := differ(first, second)).any():
            row = differs.argmax()
            raise ProblemError(
                f"system.f gave {first[row].tolist()} and then {second[row].tolist()} for the "
                f"state {x[row].tolist()} with the input {u[row].tolist()}, but must depend on "
                "these alone. If it draws random numbers, take them out and state them as the "
                "problem's noise, whose deviations may depend on the state and the input"
            )


def differ(first: Floats, second: Floats) -> Bools:
    """Which rows of two results are not the same, but for the tolerance of a user's own solver."""
    sizes = np.abs(first).max(axis=0, where=np.isfinite(first), initial=0)
    return np.asarray(~np.isclose(first, second, 0, _AGREEMENT * sizes, equal_nan=True).all(axis=1))


def _undefined(culprit: str, state: Floats, control: Floats) -> ProblemError:
    """The refusal of dynamics that give NaN."""
    return ProblemError(
        f"{culprit} gives NaN at the state {state.tolist()} with the input {control.tolist()}; "
        "it must be defined on the safe set's bounding box"
    )
