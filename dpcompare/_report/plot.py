"""One picture of a problem's sets and of all that was found, in a plane or along a line."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._arrays import Floats
from .._messages import beta_text
from .._model.labels import label, state_names, with_unit
from .._model.problem import Problem
from .._views.shapes import Shapes
from .canvas import PLAIN, add_key, add_legend, draw_loops
from .contours import draw_contours, halo
from .line import draw_line
from .styles import MARKERS, RUN_COLOURS, STYLES, mark_style, style_of

# The order of the legend, from the outside in.
SIDES = ("beside", "around", "estimate", "inside", "cautious estimate")
# Scales are equal unless that makes one side this many times the other, by whether there are units.
LONGEST_SIDE = {True: 8.0, False: 1.5}
# A proved band over more than this share of the view needs no thick edge to be seen.
WIDE_BAND = 0.2


def draw(
    shapes: Shapes,
    axes: Axes,
    legend: bool = True,
    title: str | None = None,
    contours: bool = True,
) -> Axes:
    """Draw sets that are already cut. See `Run.plot`."""
    problem, section, (lower, upper) = shapes.problem, shapes.section, shapes.window
    names, units = state_names(problem), problem.state_units or [""] * problem.dimension
    captions = [with_unit(names[axis], units[axis]) for axis in section.axes]
    states = np.reshape([row["state"] for row in shapes.states], (-1, problem.dimension))
    states = problem.wrap(states)
    if len(section.axes) == 2:
        _draw_plane(axes, shapes)
        if contours and shapes.probability is not None:
            draw_contours(axes, shapes)
        _draw_runs(axes, shapes)
        points = states[:, list(section.axes)]
        axes.set_ylim(lower[1], upper[1])
        axes.set_ylabel(captions[1], **PLAIN)
        if has_equal_scales([units[axis] for axis in section.axes], upper - lower):
            axes.set_aspect("equal")
    else:
        points = np.column_stack([states[:, section.axes[0]], draw_line(axes, shapes)])
    _draw_states(axes, shapes, states, points)
    axes.set_xlim(lower[0], upper[0])
    axes.set_xlabel(captions[0], **PLAIN)
    if title is None:
        title = heading(problem)
        title += f"\nSection with {section.describe(names)}" if section.fixed else ""
    axes.set_title(title, fontsize="medium", **PLAIN)
    if legend:
        add_legend(axes)
    return axes


def heading(problem: Problem) -> str:
    """`dubins: N = 40, β = 0.95`."""
    steps = "no deadline" if problem.goal.deadline is None else f"N = {problem.horizon}"
    goal = f"{steps}, β = {beta_text(problem.beta)}"
    return f"{label(problem.name)}: {goal}" if problem.name else goal


def has_equal_scales(units: list[str], sides: Floats) -> bool:
    """Whether a view with these sides is drawn to scale."""
    return units[0] == units[1] and sides.max() <= LONGEST_SIDE[bool(units[0])] * sides.min()


def _draw_plane(axes: Axes, shapes: Shapes) -> None:
    unseen = " (not in this plane)" if shapes.section.fixed else " (none in view)"
    for mark, loops in shapes.outlines.items():
        draw_loops(axes, loops, mark_style(mark.role, mark.number))
        if mark.tag and loops:
            _write_on(axes, shapes, mark.tag, loops)
    for title, mark in {each.title: each for each in shapes.outlines}.items():
        is_seen = any(loops for each, loops in shapes.outlines.items() if each.title == title)
        add_key(axes, title if is_seen else title + unseen, mark_style(mark.role, mark.number))

    sets = {kind.key: loops for kind, loops in shapes.sets.items()}
    is_filled = any(kind.side == "estimate" for kind in shapes.sets)
    for kind in sorted(shapes.sets, key=lambda kind: (SIDES.index(kind.side), _rank(kind.key))):
        title, style, loops = kind.title, style_of(kind), sets[kind.key]
        if kind.key == "upper":
            # The band is what the lower bound's set leaves uncovered of the upper bound's.
            title, style = "Proved band", STYLES["open band" if is_filled else "band"]
            loops = [*loops, *(loop[::-1] for loop in sets["lower"])]
            if is_filled and _area(loops) > WIDE_BAND * np.ptp(shapes.window, axis=0).prod():
                style = STYLES["wide band"]
        elif kind.key == "lower" and is_filled:
            continue
        elif kind.key == "inner" and not shapes.rasters:
            style = STYLES["inner alone"]  # It is filled only where that covers no grid's set.
        elif kind.key == "outer" and not shapes.rasters:
            style = STYLES["outer alone"]
        draw_loops(axes, loops, style)
        if loops or "answer" not in sets or kind.side != "inside":
            nothing = " (not in this plane)" if shapes.section.fixed else " (empty)"
            add_key(axes, title if loops else title + nothing, style)


def _area(loops: list[Floats]) -> float:
    return (
        sum(float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) for x, y in map(np.transpose, loops)) / 2
    )


def _rank(key: str) -> int:
    return list(STYLES).index(key) if key in STYLES else len(STYLES)


def _write_on(axes: Axes, shapes: Shapes, text: str, loops: list[Floats]) -> None:
    """Write at the top of the largest part that is in view, where runs seldom cover it."""
    lower, upper = shapes.window
    parts = [(np.clip(loop, lower, upper) - lower) / (upper - lower) for loop in loops]
    part = max(parts, key=lambda part: np.ptp(part, axis=0).prod())
    if np.ptp(part, axis=0).any():
        x, y = (part[:, 0].min() + part[:, 0].max()) / 2, part[:, 1].max()
        axes.text(
            x,
            y + (0.01 if y < 0.93 else -0.01),
            text,
            transform=axes.transAxes,
            ha="left" if x < 0.05 else "right" if x > 0.95 else "center",
            va="bottom" if y < 0.93 else "top",
            fontsize="small",
            zorder=3.5,
            path_effects=halo(),
            **PLAIN,
        )


def _draw_runs(axes: Axes, shapes: Shapes) -> None:
    section = shapes.section
    for leg, colour in zip(shapes.legs, cycle(RUN_COLOURS)):
        title = "\n".join(
            filter(None, [leg.title, leg.mode_title, "(projected)" * bool(section.fixed)])
        )
        style: dict[str, Any] = {"linewidth": 0.5, "marker": ".", "markersize": 1.5, "alpha": 0.75}
        axes.plot(
            *leg.points[:, list(section.axes)].T, color=colour, zorder=3, label=title, **style
        )


def _draw_states(axes: Axes, shapes: Shapes, states: Floats, points: Floats) -> None:
    answers = np.array([row["answer"] for row in shapes.states], dtype=str)
    some = f" (of the first {len(states)})" * (len(states) < shapes.asked)
    fixed = shapes.section.fixed
    off = (states[:, list(fixed)] != list(fixed.values())).any(axis=1)
    for answer, (marker, fill) in MARKERS.items():
        if (chosen := answers == answer).any():
            axes.plot(
                *points[chosen].T,
                linestyle="none",
                marker=marker,
                markersize=(8 if answer == "no" else 6) * (1 if len(states) <= 100 else 0.4),
                markerfacecolor=fill,
                markeredgecolor="#ffffff" if answer == "no" else "#000000",
                markeredgewidth=0.7 if len(states) <= 100 else 0.3,
                zorder=4,
                label=f"State: {answer}{some}" + " (projected)" * bool(off[chosen].any()),
            )
