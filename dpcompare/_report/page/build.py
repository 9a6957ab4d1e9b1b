"""Putting the page together. A user's names are escaped as HTML, and for Plotly in `charts.js`."""

import json
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from ..._messages import beta_text
from ..._methods.description import SetKind
from ..._study.result import Entry, Result, strict_json
from ..._version import __version__
from ..answer import goal, summary, the_states
from ..costs import the_costs
from ..failures import the_failures
from ..found import the_value
from ..handover import the_controller
from ..layout import state_text
from ..plot import LONGEST_SIDE, heading
from ..styles import RUN_COLOURS, STYLES, mark_style, style_of
from ..text import caveats, readable
from .markup import paragraphs, printed, text
from .question import Question

SCRIPTS = (
    "geometry.js",
    "reading.js",
    "charts.js",
    "surface.js",
    "costs.js",
    "readout.js",
    "controls.js",
)
# A longer problem file, in characters, is not copied into the page.
LONGEST_FILE = 20_000
# In a script element, these could end the element or start a comment.
_UNSAFE_IN_SCRIPT = {ord(each): f"\\u{ord(each):04x}" for each in "<>&"}


def page(run: Result, page_data: Entry, file: str, ways: tuple[str, str]) -> str:
    """The text of `report.html`. `file` is `problem.json`, and `ways` repeat the run."""

    def own(name: str) -> str:
        return files(__package__).joinpath(name).read_text(encoding="utf-8")

    report, problem = run.report, run.problem
    opening, ranges, trust = summary(report, run.methods)
    who = "a controller" if problem.controller is None else "the given controller"
    asked = f"From which states can {who} {goal(report['problem'])}"
    parts = {
        "title": text(heading(problem)),
        "asked": text(f"{asked}, with probability at least β = {beta_text(problem.beta)}?"),
        "question": Question(problem, json.loads(file)).html(),
        "found": printed(the_value(report)),
        "opening": text(opening.removeprefix("Answer: ")),
        "answer": printed([line.removeprefix("  ") for line in ranges])
        + printed(the_states(report, run.methods)),
        "sure": paragraphs([trust.removeprefix("How sure: ")])
        + printed(caveats(report, run.methods) if "answer" in report else []),
        "report": printed(readable(report, run.methods, verbose=True).splitlines()),
        "failures": printed(the_failures(report)) or _sampled_failures(run, page_data["failures"]),
        "controller": _controller(run) + printed(the_costs(report)),
        "repeat": _repeat(file, *ways, is_found="found" in report),
    }
    looks: Entry = {"styles": {name: style._asdict() for name, style in STYLES.items()}}
    regions = range(len(problem.region_sets))
    looks["regionStyles"] = [mark_style("region", number)._asdict() for number in regions]
    looks |= {"runColours": RUN_COLOURS, "longestSide": [LONGEST_SIDE[False], LONGEST_SIDE[True]]}
    costs = [
        {"title": state_text(row["state"])} | row["cost"]
        for row in report["at"]
        if row.get("cost", {}).get("points")
    ]
    whole = page_data | looks | {"costs": costs[: len(RUN_COLOURS)]}
    data = json.dumps(whole, default=_plain, allow_nan=False, separators=(",", ":"))
    return Template(own("page.html")).substitute(
        parts,
        style=own("page.css"),
        data=data.translate(_UNSAFE_IN_SCRIPT),
        plotly=get_plotlyjs(),
        script="\n".join(map(own, SCRIPTS)),
    )


def _sampled_failures(run: Result, sample: Entry) -> str:
    if run.problem.goal.deadline is None:
        return paragraphs(["Failures are traced up to a deadline, and this problem has none."])
    if not sample["at"]:
        return paragraphs(["No failures were traced in this run."])
    said = f"The safest controller was simulated {sample['runs']:,} times from each of these starts"
    said += ", with the uncertain values at their nominal ones" * bool(run.problem.uncertain)
    return paragraphs([f"{said}. That is too few runs to show rare failures."]) + printed(
        the_failures(sample)
    )


def _controller(run: Result) -> str:
    problem = run.problem
    if not problem.input_set.dimension:
        kind = "There is none, as the system has no input."
    elif problem.controller is not None:
        kind = "It is the given one, which the question states."
    elif "plans" in run.methods:
        kind = "The run has one for each start, as run.controller(start). It may follow a plan."
    else:
        kind = "The run has one for each start, as run.controller(start)."
    said = [each.removeprefix("Controller: ") for each in the_controller(run.report)]
    return paragraphs([kind, *(each[:1].upper() + each[1:] for each in said)])


def _repeat(file: str, command: str, call: str, is_found: bool) -> str:
    html = f"<p>This page was made by dpcompare {__version__}. "
    html += "The problem has the value that was found, so this repeats no search. " * is_found
    if command:
        html += f"Run this beside the problem file:</p><pre id='command'>{escape(command)}</pre>"
        html += "<p>Or in Python:</p>"
    else:
        html += "A part of the problem is Python code, which the file lacks, so run:</p>"
    html += f"<pre id='call'>{escape(call)}</pre>"
    if len(file) > LONGEST_FILE:
        return f"{html}<p>The run's folder has problem.json, which is too long for this page.</p>"
    html += "<p>This is problem.json, with every number in full:</p>"
    return f"{html}<pre id='file'>{escape(file)}</pre>"


def _plain(value: Any) -> Any:
    if isinstance(value, SetKind):
        return vars(value) | {"style": style_of(value)._asdict()}
    return strict_json(value)
