"""What all pictures share: new axes, sets as patches, and a legend that stays in the figure."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path

from .._arrays import Floats
from .._errors import ProblemError
from .styles import Style

FIGURE_INCHES = (7.2, 4.6)
# Matplotlib reads text between dollar signs as mathematics, and a user's names are not that.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# Edges lie above all fills.
EDGE_HEIGHT = 2.0
# A legend stands beside the axes, unless it would take more than this share of their place.
WIDEST_LEGEND = 0.45


def own_axes() -> Axes:
    """Axes on a figure that pyplot does not know of, and that nothing shows."""
    return Figure(figsize=FIGURE_INCHES, dpi=200, layout="compressed").add_subplot()


def axes_for(*given: Axes | None) -> Axes:
    """The caller's axes, or new ones. In a notebook or an interactive session those are shown."""
    chosen = [axes for axes in given if axes is not None]
    if len(chosen) > 1:
        raise ProblemError("axes and ax are two names for one thing: give only one")
    if chosen and not isinstance(chosen[0], Axes):
        raise ProblemError(f"ax is a {type(chosen[0]).__name__}, but must be Matplotlib axes")
    if chosen:
        return chosen[0]
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if not hasattr(shell, "kernel") and not matplotlib.is_interactive():
        return own_axes()
    from matplotlib import pyplot

    return pyplot.figure(figsize=FIGURE_INCHES, layout="compressed").add_subplot()


@contextmanager
def any_script() -> Iterator[None]:
    """A name in a script that the font lacks is drawn as boxes, and one warning each is noise."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def patch_style(style: Style) -> dict[str, Any]:
    """The keywords of a patch in `style`."""
    edge = {"edgecolor": style.edge, "linestyle": style.dashes, "linewidth": style.width}
    return edge | {"facecolor": style.fill, "hatch": style.hatch, "zorder": style.height}


def draw_loops(axes: Axes, loops: Sequence[Floats], style: Style) -> None:
    """Fill what the loops wind round, and draw their edges. A loop of one point is a dot."""
    for dot in (loop for loop in loops if len(loop) == 1):
        axes.plot(*dot.T, marker=".", color=style.edge, zorder=style.height)
    closed = [Path(np.vstack([loop, loop[:1]]), closed=True) for loop in loops if len(loop) > 1]
    if closed:
        path, looks = Path.make_compound_path(*closed), patch_style(style)
        is_plain = "none" in (style.fill, style.edge) or style.edge == style.fill
        if is_plain or style.height >= EDGE_HEIGHT:
            axes.add_patch(PathPatch(path, joinstyle="round", **looks))
        else:
            axes.add_patch(PathPatch(path, **looks | {"edgecolor": "none"}))
            raised = EDGE_HEIGHT + style.height / 100
            axes.add_patch(PathPatch(path, **looks | {"facecolor": "none", "zorder": raised}))


def add_key(axes: Axes, title: str, style: Style) -> None:
    """Add an entry to the legend, by way of a patch that covers nothing."""
    looks: dict[str, Any] = patch_style(style) | {"linewidth": min(style.width, 1.8)}
    axes.add_artist(Polygon(np.full((3, 2), np.nan), label=title, **looks))


def add_legend(axes: Axes) -> None:
    """A legend to the right of the axes, which give up room for it if no layout engine does."""

    def place(**where: Any) -> float:
        legend = axes.legend(handlelength=2.8, handleheight=1.2, **where)
        for text in legend.get_texts():
            text.set(**PLAIN)
        with any_script():
            return float(legend.get_window_extent().width)

    if not axes.get_legend_handles_labels()[1]:
        return  # On a line, the bars are named beside them.
    beside = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
    width, box = place(**beside, frameon=False, fontsize="small"), axes.get_position(original=True)
    figure: Any = axes.figure
    share = 0.03 + width / (box.width * figure.bbox.width)
    if share > WIDEST_LEGEND + 0.03:
        place(loc="best", fontsize="x-small", framealpha=0.85)
    elif figure.figure.get_layout_engine() is None:
        axes.set_position((box.x0, box.y0, box.width * (1 - share), box.height))
        axes.set_in_layout(True)  # A later `tight_layout` may still move them.
