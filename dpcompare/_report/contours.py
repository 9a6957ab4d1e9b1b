"""Lines of equal probability, each with its level written where there is room."""

from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from scipy.spatial import KDTree
from scipy.special import ndtri

from .._arrays import Floats
from .._messages import beta_text
from .._views.shapes import Shapes
from .styles import CONTOUR_COLOUR

LEVELS = (0.5, 0.1, 0.9, 0.99, 0.999)
# Where β is above them all, these take their place, as far as the first that is above β.
HIGH_LEVELS = (0.5, 0.999, 1 - 1e-6, 1 - 1e-9, 1 - 1e-12)
# A level this near β, as a z-score, would lie on the set's edge.
NEAR_BETA = 0.3
# As shares of the view: the room that a label needs, and its distance from the frame.
ROOM, FROM_FRAME = 0.07, 0.05


def halo() -> list[Any]:
    """What keeps small text readable on top of lines."""
    return [withStroke(linewidth=2, foreground="#ffffff", alpha=0.85)]


def draw_contours(axes: Axes, shapes: Shapes) -> None:
    """Contours of `shapes.probability`. They end where a run would have ended."""
    assert shapes.probability is not None
    raster, (lower, upper) = shapes.probability, shapes.window
    # A steep probability is nearly linear as a z-score, so its contours come out smooth.
    scores = np.ma.masked_invalid(np.clip(ndtri(raster.values.T), -8, 8))
    generator = contour_generator(raster.nodes[0], raster.nodes[1], scores)
    beta = ndtri(min(raster.level, 1 - 1e-15))
    high = HIGH_LEVELS[: 1 + int(np.searchsorted(HIGH_LEVELS, raster.level, "right"))]
    found: dict[float, Any] = {
        level: generator.lines(ndtri(level))
        for level in (LEVELS if raster.level <= LEVELS[-1] else high)
        if abs(ndtri(level) - beta) > NEAR_BETA
    }
    lines = {level: each for level, each in found.items() if each}
    if not lines:
        return
    style: dict[str, Any] = {"color": CONTOUR_COLOUR, "linewidth": 0.5, "zorder": 1.9}
    axes.add_collection(LineCollection([x for each in lines.values() for x in each], **style))
    what = "Probability" if any(k.side == "estimate" for k in shapes.sets) else "Lower bound"
    axes.plot([], [], label=f"{what}\n{', '.join(map(beta_text, sorted(lines)))}", **style)

    places = {level: (np.vstack(each) - lower) / (upper - lower) for level, each in lines.items()}
    edges = [loop for loops in (*shapes.sets.values(), *shapes.outlines.values()) for loop in loops]
    others = [(_dense(loop) - lower) / (upper - lower) for loop in edges]
    taken = np.full((1, 2), 9.0)
    for level, spots in places.items():
        rest = [each for other, each in places.items() if other != level]
        clearance = KDTree(np.vstack([taken, *rest, *others])).query(spots)[0]
        is_free = KDTree(taken).query(spots)[0] > ROOM
        is_free &= (np.abs(spots - 0.5) < 0.5 - FROM_FRAME).all(axis=1)
        # A label that touches other lines could be taken for theirs.
        if (clearance * is_free).max() > ROOM / 8:
            spot = spots[(clearance * is_free).argmax()]
            taken = np.vstack([taken, spot])
            axes.text(
                spot[0],
                spot[1],
                beta_text(level),
                transform=axes.transAxes,
                color=CONTOUR_COLOUR,
                fontsize="x-small",
                ha="center",
                va="center",
                zorder=2.8,
                path_effects=halo(),
            )


def _dense(loop: Floats) -> Floats:
    """Points all along a loop that may have few corners."""
    shares = np.linspace(0, 1, 1 + 400 // len(loop), endpoint=False)[:, None, None]
    return np.asarray(loop + shares * (np.roll(loop, -1, axis=0) - loop)).reshape(-1, 2)
