"""The opening of the readable report: the set, how sure that is, and the answers for states."""

import math
from collections.abc import Mapping
from typing import Any

from .._messages import beta_text, probability_text, risk_text
from .._methods.description import Description
from .._model.labels import label, with_unit
from .layout import MISSING, interval, percent, state_text, table, wrap
from .trust import how_sure

Report = Mapping[str, Any]
Methods = Mapping[str, Description]

STATES_SHOWN = 50
RANGES_SHOWN = 12
# A range says something if one of its ends lies this share of the safe set's width inside that.
INSIDE = 0.02
# A grid cannot tell a smaller risk per step from none.
LEAST_RISK = 1e-9
REASONS = {
    "safe": "outside the safe set",
    "avoid": "in an obstacle",
    "target": "in the target",
    "simulation": "simulation",
}


def goal(problem: Report) -> str:
    """What counts as success, as words that follow "can"."""
    last, features = problem["horizon"], problem.get("features", ())
    in_time = "in the end" if last is None else f"by step {last}"
    if problem.get("task"):
        return f"stay safe and do the task {label(problem['task'])} {in_time}"
    if "no_target" in features:
        return "stay safe for ever" if last is None else f"stay safe through step {last}"
    if problem["objective"] == "first_hit":
        return f"stay safe and reach the target {in_time}"
    return f"stay safe and be in the target at step {last}"


def the_set(report: Report, methods: Methods) -> list[str]:
    """From where the goal can be met, and how sure that is."""
    opening, ranges, trust = summary(report, methods)
    return [*wrap(opening), *ranges, *wrap(trust)]


def summary(report: Report, methods: Methods) -> tuple[str, list[str], str]:
    """The answer in a sentence, the lines of its table of ranges, and how sure it is."""
    if "answer" not in report:  # It was saved by the first release.
        return "", [], ""
    answer, problem = report["answer"], report["problem"]
    can = f"{goal(problem)}, with probability at least β = {beta_text(problem['beta'])}"
    who = "the given controller" if problem.get("controller") else "a controller"
    is_estimate = any(
        kind.side != "inside" for name in answer["basis"] for kind in methods[name].sets[:1]
    )
    if not answer["basis"]:
        opening = f"No method that ran shows from where {who} can {can}."
    elif answer["ranges"] == []:
        opening = f"No state was found from which {who} can {can}."
    elif answer["share"] is None:
        opening = f"There are states from which {who} can {can}."
        if answer["ranges"] is None:
            opening = f"Ask with --at from which states {who} can {can}: this set has no share."
    else:
        share = percent(answer["share"]) if answer["share"] else "a very small part"
        if error := answer.get("share_error"):
            share += f" (± {percent(2 * error)})"
        opening = f"From {share} of the safe set, {who} can {can}."
    opening = " ".join([opening, *beside_the_best(report)])
    ranges, trust = _ranges(problem, answer["ranges"] or []), how_sure(report, is_estimate)
    notes = report.get("dp", {}).get("notes", ())
    if risks := [note["values"]["risk"] for note in notes if note["code"] == "risk_per_step"]:
        opening, trust = _for_ever(who, risks[0]), "This is an estimate, from a grid."
    return f"Answer: {opening}", ranges, trust and f"How sure: {trust}"


def _for_ever(who: str, risk: float) -> str:
    amount = f"about {risk_text(risk)}" if risk > LEAST_RISK else f"under {risk_text(LEAST_RISK)}"
    return (
        f"In the long run, {who} can keep the risk of leaving the safe set to {amount} a step. No "
        "run stays safe for ever, so give a horizon for the probability of lasting that long."
    )


def beside_the_best(report: Report) -> list[str]:
    """What the best controller, and its safety filter, would gain on a given one."""
    best = report.get("best")
    if not best or best["share"] is None:
        return []
    lines = [f"The best controller can from {percent(best['share'])}."]
    if not report["problem"].get("controller"):
        cost = best["share"] - (report["answer"]["share"] or 0.0)
        return [
            f"With the whole state in view it could from {percent(best['share'])}, so the "
            f"sensors cost about {100 * cost:.1f} points."
        ]
    if best["filtered_steps"] is not None:
        lines.append(
            f"Behind the safety filter, the given one would from about "
            f"{percent(best['filtered_share'])}; from the states that this adds, the filter "
            f"changes its input at {best['filtered_steps']:.0%} of the steps."
        )
    return lines


def _ranges(problem: Report, ranges: list[list[float | None]]) -> list[str]:
    """The box around the set, along the states in which it is narrower than the safe set's."""
    names = map(with_unit, problem["state_names"], problem["state_units"])
    rows, walls = [], problem.get("safe_box") or [[None, None]] * len(ranges)
    for name, (low, high), wall in zip(names, ranges, walls, strict=False):
        width = abs(high or low or 1.0) if low is None or high is None else high - low
        if any(
            end is not None and (side is None or abs(end - side) > INSIDE * width)
            for end, side in zip((low, high), wall, strict=True)
        ):
            rows.append([name, _end(low, width), _end(high, width)])
    if not rows:
        return []
    more = [f"and {len(rows) - RANGES_SHOWN} more states"] * (len(rows) > RANGES_SHOWN)
    lines = [*table([["State", "From", "To"], *rows[:RANGES_SHOWN]], "<>>"), *more]
    heading = "The set lies within these ranges, but need not fill them:"
    return [f"  {line}" for line in [heading, *lines]]


def _end(value: float | None, width: float) -> str:
    """The end of a range, to about a thousandth of its width."""
    if value is None:
        return "no end"
    return f"{round(value, 2 - math.floor(math.log10(width))) + 0.0 if width else value:.10g}"


def the_states(report: Report, methods: Methods) -> list[str]:
    """The answer for each state that was asked about, and each method's word on it."""
    states = report["at"]
    if not states:
        return []
    rows = [
        ["State", "Answer", "Settled by", *(each.short for each in methods.values()), "Simulated"]
    ]
    for row in states[:STATES_SHOWN]:
        words = [_word([row[kind.key] for kind in each.sets]) for each in methods.values()]
        words.append(
            "{successes:,} of {runs:,}".format_map(row["trial"]) if "trial" in row else MISSING
        )
        rows.append([state_text(row["state"]), row["answer"], _reason(row, methods), *words])
    lines = table(rows, "<" * len(rows[0]))
    answers = [row["answer"] for row in states]
    if len(states) > STATES_SHOWN:
        tally = ", ".join(f"{answers.count(word):,} {word}" for word in ("yes", "no", "unknown"))
        lines.append(f"The first {STATES_SHOWN} of {len(states):,} states ({tally}).")
        lines.append("The JSON report has them all.")
    remarks = []
    for confidence in {row["confidence"] for row in states if "confidence" in row}:
        said = sorted({row["answer"] for row in states if "confidence" in row}, reverse=True)
        what = " or a ".join(said)
        remarks.append(f"A {what} by simulation holds with confidence {confidence:.10g}.")
    if "plans" in report and "dp" in report and report["settings"].get("automatic"):
        remarks.append("The DP's grid is coarse, so its probabilities can be far off.")
    if unknown := [row for row in states if row["answer"] == "unknown"]:
        remarks += _why_unknown(report, unknown)
    return lines + wrap(" ".join(remarks))


def _why_unknown(report: Report, rows: list[Report]) -> list[str]:
    """Why some states are not settled, and only such advice as would settle more."""
    settings, is_logged = report["settings"], report["problem"].get("logged")
    if is_logged:
        return ["Only a proof settles a state under logged noise: a log's own rows earn no yes."]
    if report["problem"].get("uncertain"):
        return ['Simulation cannot try every adversary, so here only a proof says "yes".']
    if not settings.get("automatic") and not {"plans", "estimator"} & report.keys():
        gap = settings["gap"] or settings.get("gap_at")
        narrower = " A smaller gap narrows the proved range." * bool(gap)
        return [
            "Only a proof settles a state in a run that is given methods or grid settings. Without "
            f"them, it tries the proofs that suit the problem, and then simulation.{narrower}"
        ]
    if any("risk_interval" in row for row in rows):
        return ['The risks below are estimates, so they earn no "yes" and no "no".']
    trials = [row["trial"] for row in rows if "trial" in row]
    remarks = []
    if any(trial["short"] for trial in trials) and "plans" in report:
        remarks.append(
            "Where the simulated controller fell short of β, a better controller may exist."
        )
    elif any(trial["short"] for trial in trials):
        remarks.append(
            "Where the simulated controller fell short of β, treat the state as outside the set; "
            'only a proof says "no".'
        )
    if not all(trial["short"] for trial in trials):
        remarks.append(
            "Where it kept up, the runs were too few to be sure; more --effort adds runs."
        )
    if len(trials) < len(rows):
        remarks.append("No proof decides the other states, and no controller could be simulated.")
    return remarks


def _word(readings: list[float | bool]) -> str:
    """A method's word on a state: in or out, a probability, or two that enclose it."""
    if isinstance(readings[0], bool):
        return ", ".join("in" if each else "out" for each in readings)
    if len(readings) == 1:
        return probability_text(readings[0])
    return interval(min(readings), max(readings))


def _reason(row: Report, methods: Methods) -> str:
    if "conflict" in row:
        return f"{' and '.join(row['conflict'])} disagree"
    if row["settled_by"] in methods:
        return methods[row["settled_by"]].title
    return label(REASONS.get(row["settled_by"], MISSING))


def the_trials(report: Report, methods: Methods) -> list[str]:
    """How each controller did from each state, where that was asked for."""
    rows = [["Start", "Controller", "Successes", "Rate", "99% interval"]]
    for row in report["at"][:STATES_SHOWN]:
        for place, (name, trial) in enumerate(row.get("simulation", {}).items()):
            rows.append(
                [
                    "" if place else state_text(row["state"]),
                    methods[name].short if name in methods else "Given",
                    f"{trial['successes']:,} of {trial['runs']:,}",
                    probability_text(trial["estimate"]),
                    interval(*trial["interval"]),
                ]
            )
    return table(rows, "<<>><") if len(rows) > 1 else []
