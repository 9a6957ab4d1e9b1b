"""Turning what callers pass into checked arrays and numbers."""

import math
import operator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import ProblemError

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
# Rows of a table of inputs.
Choices = NDArray[np.uint16]


def as_floats(value: ArrayLike, field: str, *, infinite: bool = False) -> Floats:
    """A read-only copy of `value`, free of NaN, and of infinities unless they are allowed."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"{field} must hold real numbers, in rows of equal length") from None
    if np.isnan(array).any():
        raise ProblemError(f"{field} contains NaN")
    if not infinite and np.isinf(array).any():
        raise ProblemError(f"{field} contains an infinity, but must be finite")
    array.flags.writeable = False
    return array


def as_vector(value: ArrayLike, field: str, *, infinite: bool = False) -> Floats:
    """A 1-D array. A number, a row and a column all count as vectors."""
    array = as_floats(value, field, infinite=infinite)
    if sum(length != 1 for length in array.shape) > 1:
        raise ProblemError(f"{field} is {shape_text(array)}, but must be a list of numbers")
    return array.reshape(-1)


def as_matrix(value: ArrayLike, field: str) -> Floats:
    """A finite 2-D array. A single number counts as 1×1."""
    array = as_floats(value, field)
    if array.size == 1:
        return array.reshape(1, 1)
    if array.ndim != 2:
        raise ProblemError(f"{field} is {shape_text(array)}, but must be a matrix: a list of rows")
    return array


def as_points(value: ArrayLike, dimension: int, field: str = "points") -> tuple[Floats, bool]:
    """`value` as an `(m, dimension)` array, and whether it was one point and not a batch."""
    array = as_floats(value, field)
    if array.ndim <= 1 and array.size == dimension:
        return array.reshape(1, dimension), True
    if array.ndim == 2 and array.shape[1] == dimension:
        return array, False
    if array.shape == (0,):
        return array.reshape(0, dimension), False
    raise ProblemError(
        f"{field} has shape {array.shape}, but must be one state of shape ({dimension},) "
        f"or a batch of shape (m, {dimension})"
    )


def unbatch(results: NDArray[Any], single: bool) -> Any:
    """Undo `as_points`: for one point, its own result, as a Python number if it is a scalar."""
    if not single:
        return results
    return results[0].item() if results.ndim == 1 else results[0]


def as_count(value: object, field: str, least: int = 1) -> int:
    """A whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 != 0:
        raise ProblemError(f"{field} is {value!r}, but must be a whole number")
    count = operator.index(math.floor(value))
    if count < least:
        raise ProblemError(f"{field} is {count}, but must be at least {least}")
    return count


def as_number(value: object, field: str) -> float:
    """A finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < np.inf:
        raise ProblemError(f"{field} is {value!r}, but must be a finite number")
    return float(value)


def shape_text(array: NDArray[Any]) -> str:
    """A shape as messages give it: `3×3`, or `a list of 3`."""
    if array.ndim == 0:
        return "a single number"
    return f"a list of {array.size}" if array.ndim == 1 else "×".join(map(str, array.shape))


def spread_points(count: int, dimension: int) -> Floats:
    """Evenly spread points of the unit cube: a Kronecker sequence, by a golden ratio.

    In many dimensions the first points of that lie near a line, and random ones are more even.
    """
    if dimension > 10:
        return np.random.default_rng(0).random((count, dimension))
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    points = 0.5 + np.arange(count)[:, None] * steps
    return np.asarray(points - np.floor(points), dtype=np.float64)
