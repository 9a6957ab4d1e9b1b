"""The size of each method's set against one parameter, with a panel for each mix of the others."""

import math
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._methods.description import Description
from .._model.labels import label
from .._model.problem import Problem
from .canvas import PLAIN, any_script
from .sweep_table import PARAMETERS, constants_of, size_measure

Methods = Mapping[str, Description]

NAMES = ("sweep.png", "sweep.pdf")
MAX_PANELS = 12

_TITLES = {"beta": "β"}
# The column of each row's place on the axis. No constant has such a name.
_PLACE = "place on the axis"
# For each method in turn, so that grey print tells them apart: (colour, marker, dashes).
_STYLES = [
    ("#0b4f85", "o", "-"),
    ("#5389b8", "s", "--"),
    ("#5c1060", "D", ":"),
    ("#c98500", "_", "-"),
    ("#00694b", "^", "-."),
    ("#b8430b", "v", "-."),
]


def write_plots(table: pd.DataFrame, problem: Problem, methods: Methods, folder: Path) -> None:
    """Save the files of `NAMES`."""
    figure = draw(table, problem, methods)
    with any_script():
        for name in NAMES:
            figure.savefig(folder / name, dpi=200)


def draw(table: pd.DataFrame, problem: Problem, methods: Methods) -> Figure:
    """The figure. The parameter with the most values runs along each panel."""
    table = table.fillna({"variance": "as given", "grid": "default"})
    constants = constants_of(table)
    fixed = [key for key in (*PARAMETERS, *constants) if table[key].nunique() == 1]
    varied = [key for key in (*PARAMETERS, *constants) if key not in fixed]
    if constants:  # A β or a horizon that only follows the constants needs no panels.
        most = table.groupby(constants)[list(PARAMETERS)].nunique().max()
        varied = [key for key in varied if key in constants or most[key] > 1]
    along = max(varied or constants or ["beta"], key=lambda key: table[key].nunique())
    others = [key for key in varied if key != along]
    groups = [rows for _, rows in table.groupby(others, sort=False)] if others else [table]
    count = min(len(groups), MAX_PANELS)
    chosen = [groups[round(place)] for place in np.linspace(0, len(groups) - 1, count)]

    columns = math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(3.2 + 2.9 * columns, 1.4 + 2.3 * rows), layout="constrained")
    places = _places(table[along])
    panels: list[Axes] = []
    for index, group in enumerate(chosen):
        first = panels[0] if panels else None
        axes = figure.add_subplot(rows, columns, index + 1, sharex=first, sharey=first)
        placed = group.assign(**{_PLACE: group[along].map(places)})
        _draw_panel(axes, methods, placed.sort_values(_PLACE))
        axes.set_title(_settings(group, others), fontsize="medium")
        if index + columns >= count:
            axes.set_xlabel(_TITLES.get(along, along))
        if index % columns == 0:
            axes.set_ylabel(_size_title(table, problem))
        panels.append(axes)
    _scale(panels[0], along, places)

    fixed = [key for key in fixed if key != along]
    parts = [label(problem.name), _settings(table, fixed, defaults=False)]
    title = ": ".join(part for part in parts if part)
    if count < len(groups):
        title += f" ({count} of {len(groups)} panels)"
    figure.suptitle(title, **PLAIN)
    entries = {
        text: handle
        for axes in panels
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), list(entries), loc="outside right center", frameon=False)
    return figure


def _draw_panel(axes: Axes, methods: Methods, rows: pd.DataFrame) -> None:
    x, measure = rows[_PLACE].to_numpy(dtype=float), size_measure(rows)

    def sizes(column: str) -> Any:
        values = pd.to_numeric(rows[column]).to_numpy(dtype=float)
        return np.where(np.isfinite(values), values, np.nan)

    for (method, about), (colour, marker, dashes) in zip(methods.items(), cycle(_STYLES)):
        if (column := f"{method}_{measure}") in rows:
            style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 4}
            axes.plot(x, sizes(column), linestyle=dashes, label=about.title, **style)
            if f"{column}_upper" in rows:
                axes.plot(x, sizes(f"{column}_upper"), **style)
                axes.fill_between(x, sizes(column), sizes(f"{column}_upper"), fc=colour, alpha=0.25)
    marks = [
        ("Case failed", "x", rows["status"] == "failed"),
        ("Containment fails", "*", (rows.filter(like="verdict") == "fails").any(axis=1)),
    ]
    for title, marker, marked in marks:
        if marked.any():  # On the frame, since they have no size to stand at.
            style = {"transform": axes.get_xaxis_transform(), "clip_on": False, "color": "black"}
            axes.plot(x[marked.to_numpy()], np.ones(marked.sum()), marker, label=title, **style)
    axes.grid(color="#e4e4e4")


def _places(values: pd.Series) -> dict[Any, float]:
    """Where each value stands on the axis: at itself, or in turn if some are no numbers."""
    distinct = list(dict.fromkeys(values))
    try:
        return {value: float(value) for value in distinct}
    except ValueError:
        return {value: float(place) for place, value in enumerate(distinct)}


def _scale(axes: Axes, along: str, places: dict[Any, float]) -> None:
    low, high = min(places.values()), max(places.values())
    is_named = any(isinstance(value, str) and not value.isdecimal() for value in places)
    if not is_named and low > 0 and high >= 30 * low and along != "beta":
        axes.set_xscale("log")
    elif is_named or len(places) <= 4:
        axes.set_xticks(list(places.values()), [_text(value) for value in places])
    elif along in ("horizon", "grid"):
        axes.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
    axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])


def _text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _settings(rows: pd.DataFrame, keys: list[str], defaults: bool = True) -> str:
    values = {key: rows[key].iloc[0] for key in keys}
    return ", ".join(
        f"{_TITLES.get(key, key)} {_text(value)}"
        for key, value in values.items()
        if defaults or value not in ("as given", "default")
    )


def _size_title(table: pd.DataFrame, problem: Problem) -> str:
    if size_measure(table) == "section_area":
        return "Area of the section"
    return {1: "Length", 2: "Area"}.get(problem.dimension, "Volume")
