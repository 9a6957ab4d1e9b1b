"""Formulas from a NumPy function, by calling it on symbols.

A trace is only trusted once it has given the function's own results on many points: of many sizes,
and where it will be used. On any doubt there is none, and the function is called as it is.
"""

import types
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Floats
from .graph import Formula, evaluate, in_order, variables
from .symbols import STAND_INS, Untraceable, every_branch, formula_of, symbols

_POINTS = 4096
# The points' sizes run from 10^-3 to 10^3.
_DECADES = 3
# A trace may differ by this share, since NumPy may add in another order.
_ROUNDING = 1e-11
# The function must be defined on this share of the points, for them to count as a check.
_LEAST_DEFINED = 0.05
_MOST_NODES = 5_000


class Tracer:
    """The formulas of `f(x, u)` as it is now. Its globals may have changed since the last time.

    `used_at` gives states and inputs at which the formulas will be used.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        states: int,
        inputs: int,
        used_at: Callable[[], tuple[Floats, Floats]] | None = None,
    ) -> None:
        self._f, self._states, self._inputs, self._used_at = f, states, inputs, used_at
        self._verdict: tuple[tuple[Formula, ...], bool] = (), False

    def formulas(self) -> tuple[Formula, ...] | None:
        """A formula for each column of the result, or None."""
        try:
            with np.errstate(all="ignore"):
                traced, (judged, agrees) = every_branch(self._trace), self._verdict
                if traced != judged:
                    agrees = len(in_order(traced)) <= _MOST_NODES and self._agrees(traced)
                    self._verdict = traced, agrees
        except (Exception, Untraceable):  # Whatever the user's code makes of symbols.
            return None
        return traced if agrees else None

    def _trace(self) -> tuple[Formula, ...]:
        x, u = symbols(variables("x", self._states)), symbols(variables("u", self._inputs))
        result = np.asarray(for_symbols(self._f)(x, u))
        if result.shape != (1, self._states):
            raise Untraceable
        return tuple(map(formula_of, result[0]))

    def _agrees(self, traced: tuple[Formula, ...]) -> bool:
        rng, shape = np.random.default_rng(0), (_POINTS, self._states + self._inputs)
        decades = rng.uniform(-_DECADES, _DECADES, shape)
        decades[::2] = decades[::2, :1]  # Half of the points have one size on all axes,
        points = rng.standard_normal(shape) * 10**decades
        points[::3] = np.abs(points[::3])  # and a third suit roots and logarithms.
        if self._used_at:
            points = np.vstack([points, np.hstack(self._used_at())])
        x, u = np.hsplit(points, [self._states])
        expected: Floats = np.asarray(self._f(x.copy(), u.copy()))
        if expected.shape != x.shape or expected.dtype != np.float64:
            return False
        allowed = _ROUNDING * np.abs(points).max(axis=1, keepdims=True)
        found = evaluate(traced, x=x, u=u)
        same = np.isclose(found, expected, _ROUNDING, allowed).all(axis=1)
        same |= np.isnan(found).any(axis=1) & np.isnan(expected).any(axis=1)
        return bool(same.all() and np.isfinite(expected).all(axis=1).mean() >= _LEAST_DEFINED)


def for_symbols(f: Any) -> Any:
    """A copy of a plain function, in which `np.empty`, `math.sin` and the like take symbols.

    The functions that it calls from its own module are copied too.
    """
    if isinstance(f, types.MethodType):
        return types.MethodType(for_symbols(f.__func__), f.__self__)
    if not isinstance(f, types.FunctionType):
        return f
    names: dict[str, Any] = {}

    def copied(each: Any) -> Any:
        if type(each) is not types.FunctionType or each.__globals__ is not f.__globals__:
            return STAND_INS.get(id(each), each)
        copy = types.FunctionType(each.__code__, names, None, each.__defaults__, each.__closure__)
        copy.__kwdefaults__ = each.__kwdefaults__
        vars(copy).update(vars(each))
        return copy

    names.update({key: copied(each) for key, each in list(f.__globals__.items())})
    return copied(f)
