"""A box that is proved to hold every point at which some formulas are at most 0."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._geometry.boxes import Bounds, no_bounds
from .enclosure import enclose
from .graph import Formula, variables_in
from .polynomial import quadratic_form

# Each round cuts an axis at these shares of its range, and of the slice last kept at either end.
_SHARES = np.linspace(0, 1, 33)
_ROUNDS = 12
# Where an axis with no limit is cut.
_DECADES = np.outer([-1, 1], 10.0 ** np.arange(-9, 16)).ravel()
# An ellipsoid's closed form is widened by this share, times its condition number, for rounding.
_ROUNDING = 1e-12


def extent(curves: Sequence[Formula], box: Bounds) -> Bounds:
    """`box`, less the slices at its sides in which one of `curves` is above 0 throughout."""
    lower, upper = np.array(box)
    for curve in curves:
        _cut_to_ellipsoid(curve, lower, upper)
    kept = {axis: np.zeros(2) for _, axis in sorted(variables_in(curves))}
    for axis in [*kept] * _ROUNDS:
        if (lower > upper).any():
            break
        cuts = _cuts(lower[axis], upper[axis], kept[axis])
        starts, ends = (np.tile(side, (len(cuts) - 1, 1)) for side in (lower, upper))
        starts[:, axis], ends[:, axis] = cuts[:-1], cuts[1:]
        (possible,) = np.nonzero((enclose(curves, x=(starts, ends))[0] <= 0).all(axis=1))
        if not len(possible):
            return no_bounds(len(lower))
        lower[axis], upper[axis] = cuts[possible[0]], cuts[possible[-1] + 1]
        kept[axis] = np.diff(cuts)[possible[[0, -1]]]
    return no_bounds(len(lower)) if (lower > upper).any() else (lower, upper)


def _cuts(low: float, high: float, kept: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        across = low + _SHARES * (high - low) if np.isfinite(high - low) else _DECADES
        cuts = np.concatenate([across, low + _SHARES * kept[0], high - _SHARES * kept[1]])
    return np.concatenate([[low], np.unique(cuts[(cuts > low) & (cuts < high)]), [high]])


def _cut_to_ellipsoid(curve: Formula, lower: Floats, upper: Floats) -> None:
    """Slices cannot bound a tilted ellipsoid, such as `x^2 + x*y + y^2 <= 1`, but a formula can."""
    if (form := quadratic_form(curve, len(lower))) is None:
        return
    axes = sorted(axis for _, axis in variables_in([curve]))
    Q, g, c = form[0][np.ix_(axes, axes)], form[1][axes], form[2]
    if not axes or (np.diag(Q) <= 0).any():
        return
    scale = np.outer(*[np.sqrt(np.diag(Q))] * 2)
    least = np.linalg.eigvalsh(Q / scale)[0]
    if least < 1000 * _ROUNDING:
        return
    inverse, slack = np.linalg.inv(Q / scale) / scale, _ROUNDING / least
    centre = -inverse @ g / 2
    level = centre @ Q @ centre - c + slack * (np.abs(centre) @ np.abs(Q) @ np.abs(centre) + abs(c))
    reach = np.sqrt(max(level, 0) * np.diag(inverse)) * (1 + slack) + slack * np.abs(centre)
    lower[axes] = np.maximum(lower[axes], centre - reach)
    upper[axes] = np.minimum(upper[axes], centre + reach)
