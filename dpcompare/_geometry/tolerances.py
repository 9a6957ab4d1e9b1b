"""The geometry's tolerances and size limits.

No tolerance is absolute. The first three are shares of the terms that were added up to give a
number, and the others are shares of a set's own width, so none depends on units or row scaling.
"""

import numpy as np

from .._arrays import Floats

# A set that is thinner than this is flat, and one that misses by no more than this is not empty.
FLATNESS = 2e-14
# A sum this small is taken for zero.
CANCELLATION = 1e-13
# A point may break a row by this much and still count as inside.
MEMBERSHIP = 4e-13
# In a set that lies far from 0 that is a real distance. So the share is lowered, down to the
# first number, to keep it within the second share of the row's slack in the middle of the set.
LEAST_MEMBERSHIP, WIDEST_MISS = 4e-15, 1e-9

# Before a hull, each facet moves inwards by one to two times the first of these that works.
SHRINKAGES = (1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6)
# A corner that a hull returns may miss a facet by this share of the shrinkage.
HULL_ERROR = 0.1
# A corner that breaks no row by more than this is exact.
CORNER_ERROR = 1e-11
# Corners this close are one.
CORNER_SPACING = 1e-8
# The two above widen to this many times the rounding in a set's own rows, but corners this far
# apart are always distinct.
BLUR_MARGIN = 30
WIDEST_SPACING = 1e-3
# A corner more than the inverse of this away is a direction in which the set has no end.
HORIZON = 1e-10
# What HiGHS may leave of a constraint or of optimality. It accepts nothing smaller.
PROGRAM_ERROR = 1e-10

# The most corners that a query lists, and the most numbers that one of its arrays holds.
MAX_CORNERS = 500_000
MAX_ENTRIES = 50_000_000
# Large products are formed in blocks of about this many numbers, which stay in the cache.
BLOCK = 1 << 16


def cancel(sums: Floats, terms: Floats) -> Floats:
    """`sums`, with zero wherever only rounding is left of `terms`, the size of what was added."""
    return np.where(np.abs(sums) <= CANCELLATION * terms, 0.0, sums)


def leeway(slacks: Floats, terms: Floats) -> Floats:
    """The share of its terms by which a point may break each row, given the set's middle."""
    with np.errstate(all="ignore"):
        shares = (WIDEST_MISS * slacks / terms).clip(LEAST_MEMBERSHIP, MEMBERSHIP)
    return np.where((slacks > 0) & (shares > 0), shares, MEMBERSHIP)


def product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, with exact zeros where the terms cancel.

    With no unit to judge by, a later step could not tell a leftover 1e-17 from a true coefficient.
    """
    return cancel(left @ right, np.abs(left) @ np.abs(right))


def balance_rows(A: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The same halfspaces, each scaled by a power of two to a largest coefficient near 1."""
    exponents = np.frexp(np.abs(A).max(axis=1, initial=0))[1]
    with np.errstate(over="ignore"):
        b = np.ldexp(b, -exponents)
    return np.ldexp(A, -exponents[:, None]), np.clip(b, -1e308, 1e308)
