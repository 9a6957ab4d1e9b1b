"""Interval arithmetic on formulas: a range that holds every value that one takes on a box.

Each end is rounded outward, and stays exact where the result plainly is, so that a state which
saturates on a face is seen to stay on it. Both ends are NaN where the formula may be undefined
somewhere in the box, as at a division by zero. The ends are arrays that broadcast together.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .graph import Formula, fold

# NumPy's elementary functions are taken to be right to this share: 16 units in the last place.
LIBRARY_ERROR = 2.0**-48
TINY = np.finfo(np.float64).tiny


class Interval(NamedTuple):
    """The numbers from `low` to `high`."""

    low: Any
    high: Any

    def holds(self, number: float) -> Any:
        """Whether the number lies in the interval."""
        return (self.low <= number) & (number <= self.high)


def enclose(formulas: Sequence[Formula], **boxes: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """The ranges on a batch of boxes, with a column for each formula: `enclose(f, x=(low, high))`.

    A formula that may be undefined in a box has the whole line as its range there.
    """
    count = len(next(iter(boxes.values()))[0])
    variables = {
        family: list(map(Interval, low.T, high.T)) for family, (low, high) in boxes.items()
    }
    lower, upper = np.empty((2, count, len(formulas)))
    for column, (low, high) in enumerate(ranges(formulas, variables)):
        lower[:, column], upper[:, column] = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    return lower, upper


def ranges(
    formulas: Sequence[Formula], variables: Mapping[str, Sequence[Interval]]
) -> list[Interval]:
    """The range of each formula, from that of each variable of each family."""

    def visit(node: Formula, *arguments: Interval) -> Interval:
        if node.operation == "variable":
            return Interval(*variables[node.value[0]][node.value[1]])
        return range_of(node.operation, *arguments) if arguments else exactly(node.value)

    return fold(formulas, visit)


def exactly(number: Any) -> Interval:
    """The interval of one number."""
    number = np.asarray(number, np.float64)
    return Interval(number, number)


def range_of(operation: str, *arguments: Interval) -> Interval:
    """The range of one of the formulas' operations."""
    with np.errstate(all="ignore"):
        result = _RANGES[operation](*arguments)
        needed = [result] if operation == "if_less" else [result, *arguments]
        return _unless(reduce(np.logical_or, [~(low <= high) for low, high in needed]), result)


def may_jump(operation: str, *arguments: Interval) -> Any:
    """Whether the operation may be discontinuous on these ranges, though it is defined."""
    if operation in ("floor", "ceil", "sign"):
        return np.not_equal(*range_of(operation, *arguments))
    if operation == "mod":
        return may_jump("floor", range_of("divide", *arguments))
    if operation == "atan2":
        return arguments[0].holds(0) & (arguments[1].low <= 0)
    if operation == "if_less":
        a, b = arguments[:2]
        return ~((a.high < b.low) | (a.low >= b.high))
    return np.False_


def _unless(undefined: Any, result: Interval) -> Interval:
    if not np.count_nonzero(undefined):
        return result
    return Interval(*(np.where(undefined, np.nan, end) for end in result))


def _hull(*parts: Interval) -> Interval:
    lows, highs = zip(*parts, strict=True)
    return Interval(reduce(np.minimum, lows), reduce(np.maximum, highs))


def _where(condition: Any, then: Interval, otherwise: Interval) -> Interval:
    return Interval(*map(partial(np.where, condition), then, otherwise))


def _around(value: Any, exact: Any, share: float = 0.0) -> Interval:
    """The numbers that may have been computed as `value`: to `share` of it, and then rounded."""
    low = high = value
    if share:
        low, high = value * (1 - share * np.sign(value)), value * (1 + share * np.sign(value))
    low, high = np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
    return Interval(np.where(exact, value, low), np.where(exact, value, high))


def _at_corners(function: Callable[[Any, Any], Interval], a: Interval, b: Interval) -> Interval:
    """The range of a function that is monotone in each argument while the other stays put."""
    ends = [each[:1] if each.low is each.high else each for each in (a, b)]
    return _hull(*(function(one, other) for one in ends[0] for other in ends[1]))


def _sum_down(a: Any, b: Any) -> Any:
    """`a + b`, rounded down. Knuth's two-sum gives the rounding error exactly."""
    total = a + b
    share_of_b = total - a
    error = (a - (total - share_of_b)) + (b - share_of_b)
    return np.where(error >= 0, total, np.nextafter(total, -np.inf))


def _add(a: Interval, b: Interval) -> Interval:
    return Interval(_sum_down(a.low, b.low), -_sum_down(-a.high, -b.high))


def _negative(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def _product(a: Any, b: Any) -> Interval:
    zero = (a == 0) | (b == 0)  # An infinite end stands for finite numbers without limit.
    return _around(np.where(zero, 0.0, a * b), zero | (abs(a) == 1) | (abs(b) == 1))


def _quotient(a: Any, b: Any) -> Interval:
    zero = (a == 0) | np.isinf(b)
    return _around(np.where(zero, 0.0, a / b), zero | (abs(b) == 1))


def _divide(a: Interval, b: Interval) -> Interval:
    return _unless(b.holds(0), _at_corners(_quotient, a, b))


def _power(base: Interval, exponent: Interval) -> Interval:
    def corner(a: Any, b: Any) -> Interval:
        return _around(np.power(a, b), (a == 0) | (abs(a) == 1) | (b == 0), LIBRARY_ERROR)

    result = _at_corners(corner, base, exponent)
    result = _where(base.holds(0) & (exponent.high > 0), _hull(result, exactly(0)), result)
    whole = (exponent.low == exponent.high) & (exponent.low % 1 == 0)
    return _unless(((base.low < 0) & ~whole) | (base.holds(0) & (exponent.low < 0)), result)


def _abs(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0.0), np.maximum(-a.low, a.high))


def _monotone(function: np.ufunc, least: float, most: float, *arguments: Interval) -> Interval:
    """The range of a function from its values at the two ends, which lie in `[least, most]`."""
    # These functions give 0 only where that is exact, but for exp, which has its own allowance.
    values = [function(*ends) for ends in zip(*arguments, strict=True)]
    low, high = _hull(*(_around(value, value == 0, LIBRARY_ERROR) for value in values))
    return Interval(np.maximum(low, least), np.minimum(high, most))


def _plain(function: np.ufunc, a: Interval) -> Interval:
    return _monotone(function, -np.inf, np.inf, a)


def _exp(a: Interval) -> Interval:
    low, high = _monotone(np.exp, 0.0, np.inf, a)
    return Interval(low, np.maximum(high, TINY))


def _meets(a: Interval, phase: float, period: float) -> Any:
    """Whether `phase` plus some multiple of `period` may lie in the interval."""
    low, high = ((end - phase) / period for end in a)
    return np.ceil(low - LIBRARY_ERROR * (1 + abs(low))) <= high + LIBRARY_ERROR * (1 + abs(high))


def _wave(function: np.ufunc, crest: float, a: Interval) -> Interval:
    low, high = _monotone(function, -1.0, 1.0, a)
    return Interval(
        np.where(_meets(a, crest + math.pi, math.tau), -1.0, low),
        np.where(_meets(a, crest, math.tau), 1.0, high),
    )


def _atan2(a: Interval, b: Interval) -> Interval:
    result = _at_corners(lambda y, x: _around(np.arctan2(y, x), False, LIBRARY_ERROR), a, b)
    half_turn = math.nextafter(math.pi, math.inf)
    return _where(may_jump("atan2", a, b), Interval(-half_turn, half_turn), result)


def _mod(a: Interval, b: Interval) -> Interval:
    turns = range_of("floor", _divide(a, b))
    low, high = _add(a, _negative(_at_corners(_product, turns, b)))
    least, most = _hull(b, exactly(0))
    return _unless(b.holds(0), Interval(np.fmax(low, least), np.fmin(high, most)))


def _if_less(a: Interval, b: Interval, then: Interval, otherwise: Interval) -> Interval:
    return _where(a.high < b.low, then, _where(a.low >= b.high, otherwise, _hull(then, otherwise)))


def _on_ends(function: np.ufunc, *arguments: Interval) -> Interval:
    """The range of a function that never falls, and that rounds nothing."""
    return Interval(*map(function, *arguments))


_RANGES: dict[str, Callable[..., Interval]] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, _negative(b)),
    "multiply": partial(_at_corners, _product),
    "divide": _divide,
    "power": _power,
    "negative": _negative,
    "if_less": _if_less,
    "abs": _abs,
    "acos": partial(_plain, np.arccos),
    "asin": partial(_plain, np.arcsin),
    "atan": partial(_plain, np.arctan),
    "atan2": _atan2,
    "ceil": partial(_on_ends, np.ceil),
    "cos": partial(_wave, np.cos, 0.0),
    "cosh": lambda a: _monotone(np.cosh, 1.0, np.inf, _abs(a)),
    "exp": _exp,
    "floor": partial(_on_ends, np.floor),
    "hypot": lambda a, b: _monotone(np.hypot, 0.0, np.inf, _abs(a), _abs(b)),
    "log": lambda a: _unless(a.low <= 0, _plain(np.log, a)),
    "log10": lambda a: _unless(a.low <= 0, _plain(np.log10, a)),
    "max": partial(_on_ends, np.maximum),
    "min": partial(_on_ends, np.minimum),
    "mod": _mod,
    "sign": partial(_on_ends, np.sign),
    "sin": partial(_wave, np.sin, math.pi / 2),
    "sinh": partial(_plain, np.sinh),
    "sqrt": partial(_plain, np.sqrt),
    "tan": lambda a: _unless(_meets(a, math.pi / 2, math.pi), _plain(np.tan, a)),
    "tanh": partial(_monotone, np.tanh, -1.0, 1.0),
}
