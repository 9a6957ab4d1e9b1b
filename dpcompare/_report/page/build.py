"""Putting the page together. A user's names are escaped here, and for Plotly in `charts.js`."""

import json
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from ..._methods.description import SetKind
from ..._model.labels import one_line
from ..._study.result import Entry, Result, strict_json
from ..answer import summary, the_states
from ..failures import the_failures
from ..found import the_value
from ..plot import LONGEST_SIDE, heading
from ..styles import RUN_COLOURS, STYLES, style_of
from ..text import readable

SCRIPTS = ("geometry.js", "reading.js", "charts.js", "controls.js")
# In a script element, these could end the element or start a comment.
_UNSAFE_IN_SCRIPT = {ord(each): f"\\u{ord(each):04x}" for each in "<>&"}


def page(run: Result, page_data: Entry) -> str:
    """The text of `report.html`."""

    def own(name: str) -> str:
        return files(__package__).joinpath(name).read_text(encoding="utf-8")

    opening, ranges, trust = summary(run.report, run.methods)
    looks: Entry = {"styles": {name: style._asdict() for name, style in STYLES.items()}}
    looks |= {"runColours": RUN_COLOURS, "longestSide": [LONGEST_SIDE[False], LONGEST_SIDE[True]]}
    data = json.dumps(page_data | looks, default=_plain, allow_nan=False, separators=(",", ":"))
    asked = the_value(run.report), the_states(run.report, run.methods), the_failures(run.report)
    texts = {
        "title": heading(run.problem),
        "opening": one_line(opening),
        "trust": one_line(trust),
        "ranges": "\n".join(line.removeprefix("  ") for line in ranges),
        "states": "\n\n".join("\n".join(lines) for lines in asked if lines),
        "report": readable(run.report, run.methods),
    }
    return Template(own("page.html")).substitute(
        {key: escape(text) for key, text in texts.items()},
        style=own("page.css"),
        data=data.translate(_UNSAFE_IN_SCRIPT),
        plotly=get_plotlyjs(),
        script="\n".join(map(own, SCRIPTS)),
    )


def _plain(value: Any) -> Any:
    if isinstance(value, SetKind):
        return vars(value) | {"style": style_of(value)._asdict()}
    return strict_json(value)
