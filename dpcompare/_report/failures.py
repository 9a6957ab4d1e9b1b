"""The part of the readable report that gives the risk from each state, and what takes that risk."""

from textwrap import shorten

from .._messages import risk_text
from .._model.labels import one_line
from .answer import Report
from .layout import MISSING, state_text, table, wrap

# That leaves room for a long name and its limit.
LONGEST_CAUSE = 120


def the_failures(report: Report) -> list[str]:
    """A table of the ways to fail: from each state with a risk of its own, and outside the set."""
    asked = [row for row in report["at"] if "failures" in row]
    rows = [["From", "Risk", "99% interval", "How it fails", "Share", "Steps"]]
    for row in asked:
        interval = " to ".join(map(risk_text, row["risk_interval"]))
        if not row["risk"] and not row["risk_trusted"]:
            risk = "none seen"
        else:
            risk, interval = risk_text(row["risk"]), interval if row["risk_trusted"] else MISSING
        rows += _ways([state_text(row["state"]), risk, interval], row["failures"])
    if report.get("failures"):
        rows += _ways(["Outside the set", MISSING, MISSING], report["failures"])
    if len(rows) == 1:
        return []
    notes = [f"{state_text(row['state'])}: {row['risk_note']}" for row in asked if row["risk_note"]]
    return [*table(rows, "<>><><"), *(line for note in notes for line in wrap(note))]


def _ways(start: list[str], causes: list[Report]) -> list[list[str]]:
    rows = []
    for cause in causes:
        first, likeliest, last = cause["steps"]
        steps = f"{first} to {last}, most at {likeliest}" if first < last else str(first)
        rows.append(
            [
                *start,
                shorten(one_line(cause["cause"]), LONGEST_CAUSE, placeholder="…"),
                f"{cause['share']:.0%}",
                steps,
            ]
        )
        start = [MISSING if each == MISSING else "" for each in start]
    return rows or [[*start, "no run failed", "", ""]]
