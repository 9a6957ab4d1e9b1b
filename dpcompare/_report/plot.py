"""One picture of all that ran. Line style and lightness tell the sets apart, so grey print does."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from numpy.typing import ArrayLike

from .._arrays import Floats, as_floats
from .._errors import ProblemError
from .._geometry.polytope import Polytope
from .._labels import label, state_names, with_unit
from .._study.raster import Raster
from .._study.result import Result
from .._study.section import Section
from .._study.shapes import Shapes, visible_corners

Window = tuple[Floats, Floats]

FIGURE_INCHES = (7.2, 4.6)
TRAJECTORIES_DRAWN = 24
STATES_DRAWN = 500  # More would hide the sets.
# Matplotlib reads text between dollar signs as mathematics, and a user's names are not that.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

# Fills darken inwards, and each edge has its own dashes: (fill, edge, dashes, width, height).
STYLES: dict[str, tuple[str, str, Any, float, float]] = {
    "safe": ("#f3f3f3", "#8c8c8c", "-", 1.0, 1.0),
    "target": ("none", "#000000", (0, (7, 3)), 1.0, 2.6),
    "avoid": ("#ffffff", "#333333", "-", 1.0, 2.5),
    "outer": ("none", "#b8430b", (0, (5, 1.5, 1, 1.5)), 1.3, 2.3),
    "dp": ("#cde3f3", "#0b4f85", "-", 1.2, 1.2),
    "band": ("#f2bd4b", "none", "-", 0.0, 1.3),
    "lower": ("#cde3f3", "none", "-", 0.0, 1.2),
    "inner": ("none", "#00694b", (0, (3, 1.5)), 1.4, 2.2),
    "inner alone": ("#c9e6d8", "#00694b", (0, (3, 1.5)), 1.4, 1.35),
    "minmax": ("none", "#5c1060", (0, (1, 1.2)), 1.8, 2.4),
    "lagrangian": ("#5389b8", "#12344f", "-", 0.6, 1.4),
}
MARKERS = {"yes": ("o", "#ffffff"), "unknown": ("D", "#b0b0b0"), "no": ("X", "#000000")}


def draw(
    run: Result,
    shapes: Shapes,
    axes: Axes | None = None,
    view: ArrayLike | None = None,
    legend: bool = True,
    title: str | None = None,
) -> Axes:
    """Draw sets that are already cut. See `Run.plot`."""
    problem, section = run.problem, shapes.section
    window = None if view is None else _checked_window(view, section)
    if axes is None:
        axes = Figure(figsize=FIGURE_INCHES, dpi=200, layout="constrained").add_subplot()
    rows = run.report["at"][:STATES_DRAWN]
    states = np.array([row["state"] for row in rows]).reshape(-1, problem.dimension)
    paths = _paths(run, section)
    if window is None:
        marks = [each.reshape(-1, len(section.axes)) for each in paths.values()]
        window = shapes.window(np.vstack([states[:, list(section.axes)], *marks]))

    if len(section.axes) == 2:
        _draw_plane(axes, run, shapes, window)
        _draw_paths(axes, paths, projected=bool(section.fixed))
    else:
        _draw_line(axes, run, shapes, window)
    _draw_states(axes, run, states, section)

    names, units = state_names(problem), problem.state_units or [""] * problem.dimension
    captions = [with_unit(names[axis], units[axis]) for axis in section.axes]
    axes.set_xlim(window[0][0], window[1][0])
    axes.set_xlabel(captions[0], **PLAIN)
    if len(captions) == 2:
        axes.set_ylim(window[0][1], window[1][1])
        axes.set_ylabel(captions[1], **PLAIN)
    if title is None:
        goal = f"N = {problem.horizon}, β = {problem.beta:.10g}"
        title = f"{label(problem.name)}: {goal}" if problem.name else goal
        title += f"\nSection with {section.describe(names)}" if section.fixed else ""
    axes.set_title(title, fontsize="medium", **PLAIN)
    if legend:
        axes.legend(
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
            borderaxespad=0,
            frameon=False,
            fontsize="small",
            handlelength=2.8,
            handleheight=1.2,
        )
    return axes


def _checked_window(window: ArrayLike, section: Section) -> Window:
    corners, size = as_floats(window, "window"), len(section.axes)
    if corners.size == 2 * size:
        lower, upper = corners.reshape(2, size)
        if (lower < upper).all():
            return lower, upper
    raise ProblemError(f"window must be (lower, upper), each of {size} numbers, with lower < upper")


def _titles(run: Result) -> dict[str, str]:
    return {kind.key: kind.title for about in run.methods.values() for kind in about.sets}


def _style(kind: str) -> dict[str, Any]:
    fill, edge, dashes, width, height = STYLES[kind]
    style = {"facecolor": fill, "edgecolor": edge, "linestyle": dashes, "linewidth": width}
    return style | {"zorder": height, "hatch": "xxxx" if kind == "avoid" else None}


def _key(axes: Axes, kind: str, title: str, empty: bool = False) -> None:
    """Add an entry to the legend, by way of a patch that covers nothing."""
    title += " (empty)" if empty else ""
    axes.add_artist(Polygon(np.full((3, 2), np.nan), label=title, **_style(kind)))


def _problem_sets(run: Result, shapes: Shapes) -> list[tuple[str, str, list[Polytope]]]:
    safe = "Safe set" if isinstance(run.problem.safe, Polytope) else "Safe set at step 0"
    sets = [("safe", safe, [shapes.safe]), ("target", "Target", [shapes.target])]
    if all(np.array_equal(getattr(shapes.safe, m), getattr(shapes.target, m)) for m in "Ab"):
        sets = [("safe", f"{safe} and target", [shapes.safe])]
    return [*sets, ("avoid", "Obstacle", shapes.obstacles)] if shapes.obstacles else sets


def _draw_plane(axes: Axes, run: Result, shapes: Shapes, window: Window) -> None:
    for kind, title, polytopes in _problem_sets(run, shapes):
        for polytope in polytopes:
            _draw_polygon(axes, kind, polytope, window)
        missed = all(polytope.is_empty for polytope in polytopes)
        _key(axes, kind, f"{title} (not in this plane)" if missed else title)

    rasters = shapes.rasters
    for name in ("outer", "bounds", "dp", "inner", "minmax", "lagrangian"):
        if name in shapes.regions:
            # The inner set is filled only where that covers no grid method's set.
            kind = "inner alone" if name == "inner" and not rasters else name
            _draw_polygon(axes, kind, shapes.regions[name], window)
            _key(axes, kind, _titles(run)[name], shapes.regions[name].is_empty)
        elif name in rasters:
            _draw_raster(axes, name, rasters[name])
            _key(axes, name, _titles(run)[name], not rasters[name].inside.any())
        elif name == "bounds" and "lower" in rasters:
            # The band is what the lower bound's set leaves uncovered of the upper bound's.
            _draw_raster(axes, "band", rasters["upper"])
            _draw_raster(axes, "lower", rasters["lower"], height=STYLES["band"][-1])
            _key(axes, "band", "Proved band", not rasters["upper"].inside.any())
            if "dp" not in rasters:
                _key(axes, "lower", "Proved lower bound", not rasters["lower"].inside.any())


def _draw_polygon(axes: Axes, kind: str, polytope: Polytope, window: Window) -> None:
    corners, style = visible_corners(polytope, window), _style(kind)
    if len(corners) == 1:
        axes.plot(*corners.T, marker=".", color=style["edgecolor"], zorder=style["zorder"])
    elif len(corners):
        axes.add_patch(Polygon(corners, **style))


def _draw_raster(axes: Axes, kind: str, raster: Raster, height: float | None = None) -> None:
    if raster.inside.all() or not raster.inside.any():
        return
    fill, edge, dashes, width, usual = STYLES[kind]
    # Nudged, so that a plateau at the level itself (β = 1) is drawn as inside.
    grid = (*raster.nodes, raster.values.T)
    level = raster.level * (1 - 1e-12)
    if fill != "none":
        axes.contourf(*grid, levels=[level, 2], colors=[fill], zorder=height or usual)
    if edge != "none":
        lines = axes.contour(*grid, levels=[level], colors=[edge], linewidths=width)
        lines.set(linestyle=[dashes], zorder=max(usual, 2.0))


def _draw_line(axes: Axes, run: Result, shapes: Shapes, window: Window) -> None:
    """One axis: the probability of success above, and each set as a bar beneath."""
    rasters = shapes.rasters
    bars: list[tuple[str, str, list[Floats]]] = [
        (kind, title, [visible_corners(polytope, window)[:, 0] for polytope in polytopes])
        for kind, title, polytopes in _problem_sets(run, shapes)
    ]
    for name in ("outer", "dp", "lower", "inner", "minmax", "lagrangian"):
        title = _titles(run).get(name, "")
        if name in shapes.regions:
            bars.append((name, title, [visible_corners(shapes.regions[name], window)[:, 0]]))
        elif name in rasters:
            ends = np.flatnonzero(np.diff(rasters[name].inside, prepend=False, append=False))
            ends[1::2] -= 1
            bars.append((name, title, list(rasters[name].nodes[0][ends].reshape(-1, 2))))

    heights = -0.14 - 0.085 * np.arange(len(bars))
    for height, (kind, _, pieces) in zip(heights, bars, strict=True):
        spans = [(piece.min(), np.ptp(piece)) for piece in pieces if len(piece)]
        edge: dict[str, Any] = {"edgecolor": "#8c8c8c", "linewidth": 0.6} if kind == "lower" else {}
        axes.broken_barh(spans, (height - 0.025, 0.05), **_style(kind) | edge)
    titles = [title + " (none)" * (not any(map(len, pieces))) for _, title, pieces in bars]
    levels = np.linspace(0, 1, 6)
    axes.set_yticks([*levels, *heights], [*(f"{level:.1f}" for level in levels), *titles])

    if "lower" in rasters:
        nodes = rasters["lower"].nodes[0]
        band = (rasters["lower"].values, rasters["upper"].values)
        axes.fill_between(nodes, *band, color=STYLES["band"][0], linewidth=0, label="Proved band")
    if "dp" in rasters:
        nodes, values = rasters["dp"].nodes[0], rasters["dp"].values
        axes.plot(nodes, values, color=STYLES["dp"][1], linewidth=1.2, label="DP estimate")
    axes.axhline(run.problem.beta, color="#000000", linestyle=":", linewidth=1, label="β")
    axes.axhline(0, color="#8c8c8c", linewidth=0.6)
    axes.set_ylim(heights[-1] - 0.07, 1.05)
    axes.set_ylabel("Probability of success")
    axes.yaxis.set_label_coords(-0.1, 1 - 0.55 / np.ptp(axes.get_ylim()))  # beside the curve


def _paths(run: Result, section: Section) -> dict[str, Floats]:
    """A few trajectories from each start, by controller. A line has no room for them."""
    if len(section.axes) == 1:
        return {}
    each = max(TRAJECTORIES_DRAWN // max(sum(map(len, run.trajectories.values())), 1), 1)
    return {
        name: np.concatenate(trials[:, : min(each, 10)])[..., list(section.axes)]
        for name, trials in run.trajectories.items()
    }


def _draw_paths(axes: Axes, paths: dict[str, Floats], projected: bool) -> None:
    for (name, trials), colour in zip(paths.items(), ["#222222", "#777777"] * 3, strict=False):
        apart = np.pad(trials, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        controller = {"dp": "DP", "lagrangian": "Algorithm 1"}.get(name, name)
        title = f"Runs, {controller} controller" + "\n(projected)" * projected
        style: dict[str, Any] = {"linewidth": 0.5, "marker": ".", "markersize": 1.5, "alpha": 0.75}
        axes.plot(*apart.reshape(-1, 2).T, color=colour, zorder=3, label=title, **style)


def _draw_states(axes: Axes, run: Result, states: Floats, section: Section) -> None:
    answers = np.array([row["answer"] for row in run.report["at"][: len(states)]], dtype=str)
    some = f" (of the first {len(states)})" * (len(states) < len(run.report["at"]))
    off = (states[:, list(section.fixed)] != list(section.fixed.values())).any(axis=1)
    for answer, (marker, fill) in MARKERS.items():
        chosen = answers == answer
        if chosen.any():
            points = states[chosen][:, list(section.axes)]
            axes.plot(
                points[:, 0],
                points[:, 1] if len(section.axes) == 2 else np.zeros(len(points)),
                linestyle="none",
                marker=marker,
                markersize=(8 if answer == "no" else 6) * (1 if len(states) <= 100 else 0.4),
                markerfacecolor=fill,
                markeredgecolor="#ffffff" if answer == "no" else "#000000",
                markeredgewidth=0.7 if len(states) <= 100 else 0.3,
                zorder=4,
                label=f"State: {answer}{some}" + " (projected)" * bool(off[chosen].any()),
            )
