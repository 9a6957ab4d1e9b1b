"""Minkowski sums that stay in halfspace form, and err only on the small side.

Sliding a set along a direction, or projecting it along one, makes a new facet wherever a facet
that faces forwards meets one that faces backwards (Fourier–Motzkin elimination). The new row is
the positive combination of the two that is level along the direction. Only facets that meet are
combined, so few rows are redundant, and no normal is ever recovered from vertices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._errors import LimitError, NumericalError
from .corners import find_corners
from .hull import find_skeleton
from .polytope import Polytope
from .tolerances import MAX_ENTRIES, SHRINKAGES, balance_rows, cancel, product

# A set may have this many corners for each facet that it is allowed.
CORNERS_PER_FACET = 20


class SumSettings(NamedTuple):
    """How a sum is computed."""

    max_facets: int
    """Past this many rows in any set on the way, the sum ends in `LimitError`."""
    margin: bool = True
    """Whether to keep each hull's shrinkage even where it could be undone, to outweigh rounding."""
    exact_axes: Bools | None = None
    """Axes whose own faces get no such margin. The sum must not move along them."""


def add_image(
    polytope: Polytope, matrix: Floats, other: Polytope, settings: SumSettings
) -> Polytope:
    """An inner set of `polytope ⊕ matrix·other`, for a bounded `other` that is not empty.

    It falls short by at most the shrinkage of one hull for each axis of `other`, and one more.
    """
    if polytope.is_empty:
        return Polytope.empty(polytope.dimension)
    if other.is_box:
        for direction, least, most in zip(matrix.T, *other.bounds, strict=True):
            polytope = _slide(polytope, direction, least, most, settings)
        return polytope
    # The sum is the shadow of the pairs (y, u) with y − matrix·u in `polytope` and u in `other`.
    pruned = _prune(polytope, settings)
    above = np.hstack([pruned.A, -product(pruned.A, matrix)])
    below = np.hstack([np.zeros((len(other.b), polytope.dimension)), other.A])
    lifted = Polytope(np.vstack([above, below]), np.concatenate([pruned.b, other.b]))
    for _ in range(other.dimension):
        lifted = _drop_last_axis(lifted, settings)
    return lifted


@dataclass(frozen=True, eq=False)
class _Pruned:
    """A set with no redundant rows. The first `2 * equalities` rows are pairs of opposites."""

    A: Floats
    b: Floats
    equalities: int
    neighbours: Ints | None
    """The pairs of facets that meet. `None` for a box, in which all do but opposite ones."""


def _slide(
    polytope: Polytope, direction: Floats, least: float, most: float, settings: SumSettings
) -> Polytope:
    """The set plus the segment of the multiples of `direction` from `least` to `most`."""
    pruned = _prune(polytope, settings)
    rates = product(pruned.A, direction)
    margin = SHRINKAGES[0] * (most - least) / 2 if settings.margin else 0
    least, most = least + margin, most - margin
    A, b = pruned.A, cancel(pruned.b + np.maximum(rates * least, rates * most), np.abs(pruned.b))
    if least == most:
        return _checked(A, b)
    new_A, new_b = _level_rows(pruned, direction, settings)
    return _checked(np.vstack([A, new_A]), np.concatenate([b, new_b]))


def _drop_last_axis(polytope: Polytope, settings: SumSettings) -> Polytope:
    """The set's shadow on its other axes."""
    pruned = _prune(polytope, settings)
    level = pruned.A[:, -1] == 0
    new_A, new_b = _level_rows(pruned, np.eye(polytope.dimension)[-1], settings)
    A, b = np.vstack([pruned.A[level], new_A]), np.concatenate([pruned.b[level], new_b])
    return _checked(A[:, :-1], b)


def _prune(polytope: Polytope, settings: SumSettings) -> _Pruned:
    """The set's facets, each moved inwards by the shrinkage for which its neighbours are known."""
    if polytope.is_box and not polytope.is_empty:
        # A box needs no hull, but gets the same margin against rounding.
        lower, upper = polytope.bounds
        shrinks = _gets_margin(np.eye(len(lower)), settings)
        widths = np.where(np.isfinite(upper - lower) & shrinks, upper - lower, 0)
        margin = SHRINKAGES[0] * widths / 2
        box = Polytope.box(lower + margin, upper - margin)
        return _Pruned(box.A, box.b, 0, None)
    frame = polytope.frame
    if frame is None:
        raise NumericalError("a sum of sets that are not empty came out empty")
    skeleton = find_skeleton(frame, CORNERS_PER_FACET * settings.max_facets)
    facets, equal = skeleton.facets, frame.equalities
    if len(facets) > settings.max_facets:
        raise LimitError(f"a polytope has {len(facets):,} facets")
    given = frame.loose[facets]
    shrinks = _gets_margin(polytope.A[given], settings)
    if not shrinks.all() and not find_corners(frame, skeleton).exact.all():
        shrinks[:] = True
    shrunk = polytope.b[given] - shrinks * (frame.slack * (1 - skeleton.offsets))[facets]
    A = np.vstack([polytope.A[equal], -polytope.A[equal], polytope.A[given]])
    b = np.concatenate([polytope.b[equal], -polytope.b[equal], shrunk])
    neighbours = 2 * len(equal) + np.searchsorted(facets, skeleton.neighbours)
    return _Pruned(*balance_rows(A, b), len(equal), neighbours)


def _gets_margin(rows: Floats, settings: SumSettings) -> Bools:
    """Which rows keep a shrinkage that could be undone."""
    if settings.exact_axes is None or not settings.exact_axes.any():
        return np.full(len(rows), settings.margin)
    others = np.delete(rows, np.flatnonzero(settings.exact_axes), axis=1)
    return np.asarray(others.any(axis=1) & settings.margin)


def _level_rows(pruned: _Pruned, direction: Floats, settings: SumSettings) -> tuple[Floats, Floats]:
    """The rows that bound the set's outline, as seen along `direction`."""
    rates = product(pruned.A, direction)
    first, second = _opposed_pairs(pruned, rates, np.abs(pruned.A) @ np.abs(direction)).T
    count, dimension = len(pruned.b) + len(first), len(direction)
    if count > settings.max_facets:
        raise LimitError(f"a polytope in {dimension} dimensions needs {count:,} rows")
    if len(first) * dimension > MAX_ENTRIES:
        raise LimitError(f"{count:,} rows in {dimension} dimensions need too much memory")
    table = np.column_stack([pruned.A, pruned.b])
    total = np.abs(rates[first]) + np.abs(rates[second])
    one = table[first] * (np.abs(rates[second]) / total)[:, None]
    other = table[second] * (np.abs(rates[first]) / total)[:, None]
    rows = cancel(one + other, np.abs(one))
    rows = rows[rows[:, :-1].any(axis=1)]
    return rows[:, :-1], rows[:, -1]


def _opposed_pairs(pruned: _Pruned, rates: Floats, terms: Floats) -> Ints:
    """The pairs of rows that meet, and whose rates along a direction have opposite signs."""
    signs, equalities = np.sign(rates), pruned.equalities
    if pruned.neighbours is None:
        forwards, backwards = np.meshgrid(np.flatnonzero(signs > 0), np.flatnonzero(signs < 0))
        pairs = np.column_stack([forwards.ravel(), backwards.ravel()])
    elif signs[:equalities].any():
        # The direction leaves the set's flat, so every row is on the outline. The equality that
        # it crosses most squarely gives the distance travelled.
        pivot = np.argmax(np.abs(rates[:equalities]) / np.maximum(terms[:equalities], 1e-300))
        partners = np.where(signs == signs[pivot], pivot + equalities, pivot)
        pairs = np.column_stack([partners, np.arange(len(rates))])
    else:
        pairs = pruned.neighbours
    opposed: Ints = pairs[signs[pairs[:, 0]] * signs[pairs[:, 1]] < 0]
    return opposed


def _checked(A: Floats, b: Floats) -> Polytope:
    if not np.abs(b).max(initial=0) < 1e150:
        raise NumericalError("a set has grown beyond the range of floating point; bound it")
    return Polytope(A, b)
