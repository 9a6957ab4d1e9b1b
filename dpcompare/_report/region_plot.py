"""The picture of one convex region, with no problem around it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.patches import Polygon
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import ProblemError
from .._geometry.window import checked_window
from .canvas import axes_for

MARGIN = 0.06


def draw_region(
    region: Any,
    ax: Axes | None,
    section: Mapping[int, float] | None,
    window: ArrayLike | None,
    style: dict[str, Any],
) -> Axes:
    """See `Region.plot`."""
    if section is not None and not isinstance(section, Mapping):
        raise ProblemError(f"section is {section!r}, but must map axes to values, as {{2: 0.0}}")
    fixed = dict(section or {})
    drawn = [axis for axis in range(region.dimension) if axis not in fixed]
    flat = region.section(fixed) if fixed else region
    if len(drawn) > 2:
        middle = _middle(flat)[2:].tolist()
        flat = flat.section(dict(enumerate(middle, 2)))
        fixed.update(zip(drawn[2:], middle, strict=True))
    lower, upper = _around(flat) if window is None else checked_window(window, flat.dimension)
    corners, axes = flat.corners_near((lower, upper)), axes_for(ax)
    is_first, colour = not axes.has_data(), f"C{len(axes.patches)}"
    if len(corners) and flat.dimension == 1:
        corners = np.column_stack([np.repeat([corners.min(), corners.max()], 2), [1, 0, 0, 1]])
    own = {} if "color" in style else {"facecolor": (colour, 0.3), "edgecolor": colour}
    looks: dict[str, Any] = own | normalize_kwargs(style, Polygon)
    axes.add_patch(Polygon(corners if len(corners) else np.full((3, 2), np.nan), **looks))

    sides: Any = (axes.xaxis, axes.set_xlim), (axes.yaxis, axes.set_ylim)
    for (side, limit), low, high, axis in zip(sides, lower, upper, drawn, strict=False):
        if is_first:
            side.set_label_text(f"x{axis + 1}")
        if is_first or window is not None:
            limit(low, high)
        elif len(corners):
            limit(min(low, *side.get_view_interval()), max(high, *side.get_view_interval()))
    if is_first and fixed:
        places = ", ".join(f"x{axis + 1} = {fixed[axis]:.4g}" for axis in sorted(fixed)[:4])
        axes.set_title(f"Section with {places}{', …' * (len(fixed) > 4)}", fontsize="medium")
    return axes


def _around(region: Any) -> tuple[Floats, Floats]:
    """A view of the region. Where it has no end, the view stops a little past its middle."""
    axes, middle = np.eye(region.dimension), _middle(region)
    ends = np.array([-region.support(-axes), region.support(axes)])
    lower, upper = np.where(np.isfinite(ends), ends, [middle - 1, middle + 1])
    margin = MARGIN * np.where(upper > lower, upper - lower, 1.0)
    return lower - margin, upper + margin


def _middle(region: Any) -> Any:
    """A point well inside the region, or the origin if it is empty or has no end on any axis."""
    directions = np.kron(np.eye(region.dimension), [[1], [-1]])
    reach = region.support(directions)
    if np.isfinite(reach).all() and region.contains(centre := (reach[::2] - reach[1::2]) / 2):
        return centre
    ends = [region.support_point(direction) for direction in directions[np.isfinite(reach)]]
    return np.mean(ends, axis=0) if ends else np.zeros(region.dimension)
