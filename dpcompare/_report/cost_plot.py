"""The picture of cost against risk: the controllers that were tried from each state."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .answer import Report
from .canvas import PLAIN, add_legend
from .layout import state_text

# Risks are drawn up to this many times what β allows, on a scale that is linear below this share.
HIGHEST_RISK, LINEAR_BELOW = 8.0, 0.02


def draw_costs(report: Report, axes: Axes) -> Axes:
    """A colour for each state, with a line through the controllers that no other one beats."""
    allowed = 1 - report["problem"]["beta"]
    highest = min(HIGHEST_RISK * allowed, 1.0)
    rows = [row for row in report["at"] if row.get("cost", {}).get("points")]
    for row in rows:
        cost, front = row["cost"], list[tuple[float, float]]()
        points = sorted((p["risk"], p["cost"]) for p in cost["points"] if p["risk"] <= highest)
        for point in points:
            front += [point] * (not front or point[1] < front[-1][1])
        (line,) = axes.plot(*np.reshape(front, (-1, 2)).T, label=f"From {state_text(row['state'])}")
        looks: dict[str, Any] = {"color": line.get_color(), "linestyle": "none", "clip_on": False}
        axes.plot(*np.reshape(points, (-1, 2)).T, marker=".", alpha=0.5, **looks)
        for key, marker in (("cheapest", "*"), ("safest", "s")):
            if found := cost[key]:
                axes.plot(1 - found["success"], found["cost"], marker=marker, markersize=9, **looks)
    for title, marker in (("Cheapest", "*"), ("Safest", "s")):
        axes.plot([], [], marker=marker, color="black", linestyle="none", label=title)
    axes.axvline(allowed, color="black", linestyle="--", linewidth=1, label="1 − β")
    axes.set_xscale("symlog", linthresh=LINEAR_BELOW * allowed)
    axes.set_xlim(0, highest)
    axes.set_xlabel("Risk")
    axes.set_ylabel(f"Mean sum of {report['problem']['cost'][:40]}", **PLAIN)
    add_legend(axes)
    return axes
