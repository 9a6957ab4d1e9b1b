"""The part of the readable report that says what the controllers cost from each state."""

from .._messages import counted
from .._model.labels import one_line
from .answer import Report
from .layout import MISSING, figure, state_text, table, wrap

TITLES = {"given": "Cost", "cheapest": "Cheapest", "usual": "Usual", "safest": "Safest"}


def the_costs(report: Report) -> list[str]:
    """A table of each controller's cost and success, and why a state keeps the usual controller."""
    if "cost" not in report["problem"]:
        return []
    asked = [row for row in report["at"] if "cost" in row]
    lines = wrap(
        f"The cost is the sum of {one_line(report['problem']['cost'])} over the steps, as a mean "
        "over the runs that succeed." + " Give states with --at to see it." * (not report["at"])
    )
    keys = [key for key in TITLES if any(row["cost"].get(key) for row in asked)]
    rows = [["From", *(cell for key in keys for cell in (TITLES[key], "Success"))]]
    for row in asked:
        cells = (cell for key in keys for cell in _cells(row["cost"][key]))
        rows.append([state_text(row["state"]), *cells])
    lines += table(rows, "<" + ">>" * len(keys)) if asked else []
    for row in asked:
        if note := row["cost"].get("note"):
            lines += wrap(f"{state_text(row['state'])} keeps the usual controller: {note}.")
    if 0 < len(asked) < len(report["at"]):
        others = counted(len(report["at"]) - len(asked), "other state")
        lines += wrap(f"No cost was worked out for {others}. More effort takes in more of them.")
    return lines


def _cells(found: Report | None) -> list[str]:
    if not found:
        return [MISSING, MISSING]
    return [MISSING if found["cost"] is None else figure(found["cost"]), f"{found['success']:.4f}"]
