"""The picture along one axis: the probability of success above, and each set as a bar beneath."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._arrays import Floats
from .._views.shapes import Shapes
from .canvas import PLAIN, patch_style
from .styles import STYLES, Style, mark_style, style_of

FIRST_BAR, BAR_SPACING, BAR_HEIGHT = -0.14, 0.085, 0.05


def draw_line(axes: Axes, shapes: Shapes) -> Floats:
    """Draw, and return the height for each of the states: its probability, if that is known."""
    bars: dict[str, tuple[Style, list[Floats]]] = {}
    for mark, loops in shapes.outlines.items():
        title = {"region": mark.tag, "timed": f"Obstacle, {mark.tag}"}.get(mark.role)
        bar = bars.setdefault(title or mark.title, (mark_style(mark.role, mark.number), []))
        bar[1].extend(loops)
    for kind, loops in shapes.sets.items():
        if kind.key != "upper":
            edge = STYLES["dp"]._replace(width=0.6)
            bars[kind.title] = edge if kind.key == "lower" else style_of(kind), loops
    rasters = shapes.rasters
    curves = [key for key in ("dp", "lower") if key in rasters]
    titles = [title + " (none)" * (not loops) for title, (_, loops) in bars.items()]
    titles += ["States"] * bool(shapes.states and not curves)
    heights = FIRST_BAR - BAR_SPACING * np.arange(len(titles))
    for height, (style, loops) in zip(heights, bars.values(), strict=False):
        spans = [(loop.min(), np.ptp(loop)) for loop in loops]
        axes.broken_barh(spans, (height - BAR_HEIGHT / 2, BAR_HEIGHT), **patch_style(style))
    levels = np.linspace(0, 1, 6 if curves else 0)
    axes.set_yticks([*levels, *heights], [*(f"{level:.1f}" for level in levels), *titles], **PLAIN)
    axes.set_ylim(heights[-1] - 0.07, 1.05 if curves else heights[0] + 0.07)
    if not curves:
        return np.full(len(shapes.states), heights[-1])

    if "lower" in rasters:
        band: dict[str, Any] = {"color": STYLES["band"].fill, "label": "Proved band"}
        sides = rasters["lower"].values, rasters["upper"].values
        axes.fill_between(rasters["lower"].nodes[0], *sides, linewidth=3.5, **band)
    if "dp" in rasters:
        nodes, values = rasters["dp"].nodes[0], rasters["dp"].values
        axes.plot(nodes, values, color=STYLES["dp"].edge, linewidth=1.2, label="DP estimate")
    axes.axhline(shapes.problem.beta, color="#000000", linestyle=":", linewidth=1, label="β")
    axes.axhline(0, color="#8c8c8c", linewidth=0.6)
    axes.set_ylabel("Probability of success")
    axes.yaxis.set_label_coords(-0.1, 1 - 0.55 / np.ptp(axes.get_ylim()))  # beside the curve
    keys = ["dp"] if "dp" in rasters else ["lower", "upper"]
    return np.array([np.mean([row[key] for key in keys]) for row in shapes.states])
