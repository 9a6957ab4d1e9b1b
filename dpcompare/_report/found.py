"""The paragraph on the value that `--find` found."""

from .._model.labels import label
from .answer import Report
from .layout import wrap

_BY = {"estimate": "an estimate only", "simulation": "simulation", "proof": "a proof"}


def the_value(report: Report) -> list[str]:
    """The value, its bracket, and what stands behind each side."""
    if not (found := report.get("found")):
        return []
    name, value, other = label(found["name"]), found["value"], found["misses"]["value"]
    rest = "The rest of this report is for that value."
    if not found["confirmed"]:
        return wrap(
            f"Not confirmed: the search put the edge near {name} = {value:.10g}, but the full run "
            f"leaves a state out of its set there. Do not rely on it; raise the effort. {rest}"
        )
    who = "the state reaches" if len(report["at"]) == 1 else "the states all reach"
    end = "least" if value > other else "greatest"
    lines = wrap(f"Found: {name} = {value:.10g} is the {end} value at which {who} β. {rest}")
    for key, verb in (("reaches", "reached"), ("misses", "missed")):
        side, settled = found[key], found[key]["settled"]
        text = f"At {side['value']:.10g}, β is {verb}, by {_BY[side['basis']]}."
        if settled and settled["value"] != side["value"]:
            text += f" At {settled['value']:.10g} it is, by {_BY[settled['basis']]}."
        lines += wrap(text, indent="  ")
    low, high = found["range"]
    tried = f"{len(found['tried'])} values from {low:.10g} to {high:.10g} were tried"
    return lines + wrap(f"{tried}. A second answer could lie between two of them.", indent="  ")
