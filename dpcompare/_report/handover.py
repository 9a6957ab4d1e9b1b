"""What the report says of the controller that a run hands over."""

from .._messages import counted, risk_text
from .answer import Report
from .layout import state_text


def the_controller(report: Report) -> list[str]:
    """Sentences on how it moves the inputs, on its margins, and on the law that holds."""
    entry, said = report.get("handover", {}), []
    if "start" in entry:
        start, changes = (
            state_text([float(f"{v:.{n}g}") for v in entry[key]])
            for key, n in (("start", 3), ("changes", 2))
        )
        delay = (
            f"a further delay of {counted(entry['delay'], 'step')}"
            if entry["delay"]
            else "no further delay"
        )
        gain = f"{entry['gain_error']:.0%}" if entry["gain_error"] else "under 5%"
        said.append(
            f"Controller: from {start}, the input changes by {changes} a step on average. In "
            f"{entry['runs']} runs of each fault it stands {delay}, or an error of {gain} in the "
            "input's gain."
        )
    if hold := entry.get("hold"):
        where = f"is in the target at {hold['in_target']:.1%} of {hold['steps']:,} steps"
        if "no_target" in report["problem"]["features"]:
            where = f"was run for {hold['steps']:,} steps"
        risk = (
            f"about {risk_text(hold['failures'] / hold['steps'])}"
            if hold["failures"]
            else f"under {risk_text(hold['most_risk'])}"
        )
        said.append(f"The law that holds for ever {where}, and its risk per step is {risk}.")
    return said
