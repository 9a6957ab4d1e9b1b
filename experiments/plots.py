"""The benchmark's plots. Markers and dashes tell the lines apart, so grey print does."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

STYLES: list[dict[str, Any]] = [
    {"color": "#0b4f85", "marker": "o", "linestyle": "-"},
    {"color": "#b8430b", "marker": "s", "linestyle": "--"},
    {"color": "#00694b", "marker": "^", "linestyle": "-."},
    {"color": "#555555", "marker": "v", "linestyle": ":"},
    {"color": "#5c1060", "marker": "D", "linestyle": (0, (5, 1, 1, 1, 1, 1))},
    {"color": "#8a6d00", "marker": "P", "linestyle": (0, (8, 2))},
]


def error_against_time(table: pd.DataFrame) -> Figure:
    """Each solver's error against its time, with the grid beside each point."""
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log")
    table = table.dropna(subset="Solve (s)").assign(total=lambda t: t["Build (s)"] + t["Solve (s)"])
    lines = [
        ("dpcompare, fast", "fast", "total"),
        ("dpcompare, sharp", "sharp", "total"),
        ("dpcompare, direct", "direct", "total"),
        ("QuantEcon, build and solve", "QuantEcon", "total"),
        ("QuantEcon, tuned build and solve", "QuantEcon, tuned build", "total"),
        ("QuantEcon, solve alone", "QuantEcon", "Solve (s)"),
    ]
    for (label, solver, column), style in zip(lines, STYLES, strict=True):
        rows = table[table["Solver"] == solver]
        if len(rows):
            axes.loglog(rows[column], rows["Largest error"], label=label, **style)
        for grid, *point in rows[["Grid", column, "Largest error"]].itertuples(index=False):
            text = {"textcoords": "offset points", "fontsize": 7, "color": style["color"]}
            axes.annotate(f"{grid}²", (point[0], point[1]), (4, 4), **text)
    axes.set(xlabel="Time (s)", ylabel="Largest error in V[0]", title="The double integrator")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return figure


def scaling_panels(table: pd.DataFrame) -> Figure:
    """Time above and memory below, against each size of the problem."""
    sizes = [name for name in table["Varied"].unique() if "," not in name]
    figure = Figure(figsize=(2.4 * len(sizes), 5), layout="constrained")
    panels = figure.subplots(2, len(sizes), sharex="col", squeeze=False)
    for row, column in zip(panels, ("Time (s)", "Memory (MB)"), strict=True):
        row[0].set_ylabel(column)
        for axes, size in zip(row, sizes, strict=True):
            series = table[table["Varied"].str.startswith(size)].groupby("Varied")
            for (name, rows), style in zip(series, STYLES, strict=False):
                axes.plot(rows["Size"], rows[column], label=name.partition(", ")[2], **style)
            if size in ("dimension", "threads"):
                axes.set(xticks=list(rows["Size"]), ylim=(0, 1.1 * rows[column].max()))
            else:
                axes.set(xscale="log", yscale="log")
                least, most = axes.get_ylim()
                axes.set_ylim(least / 2, max(2 * most, 20 * least))
            if len(series) > 1:
                axes.legend(["keep=True", "keep=False"], fontsize=8)
            axes.grid(alpha=0.3)
    for axes, size in zip(panels[1], sizes, strict=True):
        axes.set_xlabel(size.capitalize())
    return figure
