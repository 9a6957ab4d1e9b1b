"""Arrays of formulas that pass for NumPy's arrays of numbers, so that a function can be traced.

They are arrays of objects, so NumPy itself does the indexing, stacking and broadcasting. A truth
value is a formula that is 1 or 0, and the sum of two is their "or", as in NumPy. Whatever needs an
actual number raises `Untraceable`, but for an `if`, whose branches `every_branch` takes in turn.
"""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from numbers import Real
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .graph import FUNCTIONS, Formula, apply, clamped, constant


class Untraceable(BaseException):
    """It is no `Exception`, so that the traced function cannot catch it and take another path."""


class _ForkError(Untraceable):
    """An `if` on a formula, its one argument, that has not been decided."""


# The outcome of each `if` on the way through a function that is being followed.
_DECIDED: ContextVar[dict[Formula, bool]] = ContextVar("decided")
_MOST_WAYS = 64
_MOST_KNOTS = 200


def every_branch(run: Callable[[], Sequence[Formula]]) -> tuple[Formula, ...]:
    """Call `run` for each way through its branches, and join the results by their tests."""
    forks = 0

    def follow(decided: dict[Formula, bool]) -> Sequence[Formula]:
        nonlocal forks
        token = _DECIDED.set(decided)
        try:
            return run()
        except _ForkError as fork:
            test, forks = fork.args[0], forks + 1
        finally:
            _DECIDED.reset(token)
        if forks >= _MOST_WAYS:
            raise Untraceable
        pairs = zip(*(follow(decided | {test: way}) for way in (True, False)), strict=True)
        return [a if a is b else _where(test, a, b) for a, b in pairs]

    return tuple(follow({}))


def _less(a: Formula, b: Formula, then: float = 1, otherwise: float = 0) -> Formula:
    return apply("if_less", a, b, then, otherwise)


def _where(test: Formula, then: Formula | float, otherwise: Formula | float) -> Formula:
    if test.operation == "constant":
        return constant(then if test.value else otherwise)
    if test.operation == "if_less" and {each.value for each in test.arguments[2:]} == {0, 1}:
        pair = (then, otherwise) if test.arguments[2].value else (otherwise, then)
        return apply("if_less", *test.arguments[:2], *pair)
    return apply("if_less", 0, apply("abs", test), then, otherwise)


def _named(operation: str) -> Callable[..., Formula]:
    return lambda *arguments: apply(operation, *arguments)


def _interpolated(x: Any, knots: Any, values: Any) -> Any:
    """`np.interp`, as a sum of ramps."""
    knots, values = np.asarray(knots, np.float64), np.asarray(values, np.float64)
    if len(knots) > _MOST_KNOTS or not (np.diff(knots) > 0).all():
        raise Untraceable
    ramps = zip(np.diff(values) / np.diff(knots), knots, knots[1:], strict=False)
    return sum((slope * (np.clip(x, a, b) - a) for slope, a, b in ramps), values[0])


# What `np.where` and each of NumPy's ufuncs do to formulas.
_UFUNCS: dict[str, Callable[..., Formula]] = {
    **{ufunc.__name__: _named(name) for name, ufunc in FUNCTIONS.items()},
    **{name: _named(name) for name in ("add", "subtract", "divide", "power", "negative")},
    # A matrix's zeros must not make every state depend on every other.
    "multiply": lambda a, b: constant(0) if 0 in (a.value, b.value) else a * b,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "fabs": _named("abs"),
    "float_power": _named("power"),
    "copysign": lambda a, b: apply("abs", a) * _less(b, constant(0), -1, 1),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "floor_divide": lambda a, b: apply("floor", a / b),
    "log2": lambda a: apply("log", a) / math.log(2),
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "clip": clamped,
    "where": _where,
    "less": _less,
    "greater": lambda a, b: _less(b, a),
    "less_equal": lambda a, b: _less(b, a, 0, 1),
    "greater_equal": lambda a, b: _less(a, b, 0, 1),
    "equal": lambda a, b: _where(a - b, 0, 1),
    "not_equal": lambda a, b: _where(a - b, 1, 0),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: _where(a, _where(b, 1, 0), 0)),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: _where(a, 1, _where(b, 1, 0))),
    **dict.fromkeys(("logical_not", "invert"), lambda a: _where(a, 0, 1)),
}
# The ufuncs that give a truth value of any numbers, and those that give one of truth values.
_TESTS = ("less", "greater", "equal", "not_equal", "logical")
_KEEP_TRUTH = ("bitwise", "invert", "multiply", "maximum", "minimum", "absolute", "where")


class _Overrides:
    """NumPy's two hooks, for one symbol and for an array of them."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Any:
        out = options.pop("out", None)
        if options.get("where", True) is not True or method == "at":
            raise Untraceable
        if ufunc in (np.add, np.multiply) and method in ("reduce", "accumulate"):
            given = (_numbers(given[0]),)  # `np.sum` counts truth values.
        if ufunc is not np.matmul:
            ufunc = _lifted(ufunc.__name__, ufunc.nin, all(map(_is_pythons, given)))
        result = _viewed(getattr(ufunc, method)(*map(_objects, given), **options))
        if out is None or isinstance(out[0], Symbol):  # `a += b` gives the name `a` a new number.
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, kinds: Any, given: Any, options: Any) -> Any:
        if function is np.where and len(given) == 3:
            return _viewed(_lifted("where", 3)(*map(_objects, given)))
        if function is np.interp and len(given) == 3 and not options:
            return _interpolated(*given)
        if function is np.linalg.norm and len(given) == 1 and set(options) <= {"axis", "keepdims"}:
            return np.sqrt(np.sum(given[0] * given[0], **options))
        if function in (np.zeros_like, np.ones_like, np.empty_like, np.full_like):
            return _making(function)(_objects(given[0]), *given[1:], **options)
        given = [_viewed(_objects(each)) if isinstance(each, Symbol) else each for each in given]
        return _viewed(function._implementation(*given, **options))


class Symbol(_Overrides, NDArrayOperatorsMixin):
    """One number that is known only as a formula.

    `is_truth` says that it stands for a bool. `is_pythons` says that it is Python's own float or
    bool, as `math` gives, and not NumPy's.
    """

    def __init__(self, formula: Formula, is_truth: bool = False, is_pythons: bool = False) -> None:
        self.formula, self.is_truth, self.is_pythons = formula, is_truth, is_pythons

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """On a plain array of objects, `np.sin` calls each one's method `sin`."""
        if name not in _UFUNCS or not hasattr(np, name):
            raise AttributeError(name)
        return lambda *others: getattr(np, name)(self, *others)

    def __bool__(self) -> bool:
        if self.formula.operation == "constant":
            return bool(self.formula.value)
        if (outcome := _DECIDED.get({}).get(self.formula)) is None:
            raise _ForkError(self.formula)
        return outcome

    def __float__(self) -> NoReturn:
        raise Untraceable

    __int__ = __index__ = __float__


class Symbols(_Overrides, np.ndarray[Any, Any]):
    """An array of symbols and numbers."""

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        """Symbols already stand for float64."""
        if np.dtype(dtype) not in (np.float64, object):
            raise Untraceable
        return self * 1.0

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, Symbols) and key.shape == self.shape and np.ndim(value) == 0:
            key, value = ..., np.where(key, value, self)
        super().__setitem__(key, value if _are_truths(self) else _numbers(value))


def symbols(formulas: Sequence[Formula]) -> Any:
    """A batch of one row."""
    return _viewed(np.array([[Symbol(each) for each in formulas]], dtype=object))


def formula_of(entry: object) -> Formula:
    """An entry of an array of symbols, as a formula."""
    if isinstance(entry, Symbol):
        return entry.formula
    if isinstance(entry, np.ndarray) and entry.size == 1:
        return formula_of(entry.item())
    if not isinstance(entry, Real | np.bool_):
        raise Untraceable
    return constant(float(entry))


def _lifted(name: str, count: int, is_pythons: bool = False) -> Any:
    """NumPy's function `name`, or else Python's operator, for arrays of objects."""

    def one(*entries: Any) -> Symbol:
        are_truths = all(map(_is_truth, entries[1:] if name == "where" else entries))
        # True + True is True in NumPy, and 2 in Python.
        meant = "logical_or" if name == "add" and are_truths and not is_pythons else name
        is_truth = meant.startswith(_TESTS) or (are_truths and meant.startswith(_KEEP_TRUTH))
        return Symbol(_UFUNCS[meant](*map(formula_of, entries)), is_truth, is_pythons)

    return np.frompyfunc(one, count, 1)


def _is_truth(entry: object) -> bool:
    return entry.is_truth if isinstance(entry, Symbol) else isinstance(entry, bool | np.bool_)


def _is_pythons(value: object) -> bool:
    return value.is_pythons if isinstance(value, Symbol) else type(value) in (bool, int, float)


def _are_truths(value: Any) -> bool:
    return all(map(_is_truth, _objects(value).flat))


def _numbers(value: Any) -> Any:
    """`value`, with its truth values as the numbers 0 and 1."""
    counted = np.frompyfunc(lambda entry: 1.0 * entry if _is_truth(entry) else entry, 1, 1)
    return counted(_objects(value))


def _objects(value: Any) -> Any:
    """A plain array of objects, on which NumPy calls no hook."""
    return np.asarray(value, dtype=object)


def _viewed(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(map(_viewed, result))
    if not isinstance(result, np.ndarray) or result.dtype != object:
        return result
    if any(map(_is_truth, result.flat)) and not _are_truths(result):
        result = _objects(_numbers(result))  # Stacked with numbers, truth values become numbers.
    return result.view(Symbols)


def _making(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, which makes an array, with room for symbols where that would be of float64."""
    place = 2 if function in (np.full, np.full_like) else 1

    def make(*given: Any, **options: Any) -> Any:
        dtype = given[place] if len(given) > place else options.pop("dtype", None)
        if dtype is not None and np.dtype(dtype) not in (np.float64, object):
            return function(*given[:place], dtype, **options)
        try:
            made = function(*given[:place], dtype, **options)
        except Untraceable:
            made = _objects(_numbers(function(*given[:place], object, **options)))
        # An array of plain numbers may be an index, or a matrix to invert.
        is_blank = function not in _CONVERTERS and made.dtype == np.float64
        return _viewed(made.astype(object) if is_blank else made)

    return make


_CONVERTERS = (np.array, np.asarray, np.ascontiguousarray)
_MAKERS = {
    name: _making(getattr(np, name))
    for name in ("array", "asarray", "ascontiguousarray", "empty", "zeros", "ones", "full")
}


class _SymbolicNumPy:
    """NumPy, but for the functions that make an array without being handed one of symbols."""

    def __getattr__(self, name: str) -> Any:
        return _MAKERS.get(name) or getattr(np, name)


def _or_numpys(name: str) -> Callable[..., Any]:
    """A function of `math` that hands symbols to NumPy's."""
    own, other = getattr(math, name), getattr(np, name)

    def either(*given: Any) -> Any:
        if not any(isinstance(each, _Overrides) for each in given):
            return own(*given)
        return Symbol(formula_of(other(*given)), is_pythons=True)

    return either


_MATH = {
    name: _or_numpys(name)
    for name, each in vars(np).items()
    if isinstance(each, np.ufunc) and each.__name__ in _UFUNCS and hasattr(math, name)
}
# By the id of a global of the traced function: what stands in for it.
STAND_INS = {
    id(np): _SymbolicNumPy(),
    id(math): SimpleNamespace(**vars(math) | _MATH),
    **{id(getattr(math, name)): each for name, each in _MATH.items()},
}
