"""The opening of the readable report: the set, how sure that is, and the answers for states."""

import math
from collections.abc import Mapping
from typing import Any

from .._messages import beta_text, counted, probability_text
from .._methods.description import Description
from .._model.labels import label, with_unit
from .layout import MISSING, interval, state_text, table, wrap

Report = Mapping[str, Any]
Methods = Mapping[str, Description]

STATES_SHOWN = 50
RANGES_SHOWN = 12
# The share of good states that a set must miss for the answer to say so.
WORTH_TELLING = 0.03
# A check says little of β unless its runs would see this many failures at that rate.
FEWEST_FAILURES = 3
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
            opening = f"The table of methods gives the states from which {who} can {can}."
    else:
        share = _percent(answer["share"]) if answer["share"] else "a very small part"
        if error := answer.get("share_error"):
            share += f" (± {_percent(2 * error)})"
        opening = f"From {share} of the safe set, {who} can {can}."
    opening = " ".join([opening, *beside_the_best(report)])
    ranges = _ranges(problem, answer["ranges"]) if answer["ranges"] else []
    trust = " ".join(
        filter(None, [*_trust(answer, is_estimate, problem["beta"]), _adversary(report)])
    )
    return f"Answer: {opening}", ranges, trust and f"How sure: {trust}"


def beside_the_best(report: Report) -> list[str]:
    """What the best controller, and its safety filter, would gain on a given one."""
    best = report.get("best")
    if not best or best["share"] is None:
        return []
    lines = [f"The best controller can from {_percent(best['share'])}."]
    if not report["problem"].get("controller"):
        cost = best["share"] - (report["answer"]["share"] or 0.0)
        return [
            f"With the whole state in view it could from {_percent(best['share'])}, so the "
            f"sensors cost about {100 * cost:.1f} points."
        ]
    if best["filtered_steps"] is not None:
        lines.append(
            f"Behind the safety filter, the given one would from about "
            f"{_percent(best['filtered_share'])}; from the states that this adds, the filter "
            f"changes its input at {best['filtered_steps']:.0%} of the steps."
        )
    return lines


def _ranges(problem: Report, ranges: list[list[float | None]]) -> list[str]:
    names = map(with_unit, problem["state_names"], problem["state_units"])
    rows = [["State", "From", "To"]]
    for name, (low, high) in zip(names, ranges[:RANGES_SHOWN], strict=False):
        width = abs(high or low or 1.0) if low is None or high is None else high - low
        rows.append([name, _end(low, width), _end(high, width)])
    more = [f"and {len(ranges) - RANGES_SHOWN} more states"] * (len(ranges) > RANGES_SHOWN)
    return [f"  {line}" for line in [*table(rows, "<>>"), *more]]


def _end(value: float | None, width: float) -> str:
    """The end of a range, to about a thousandth of its width."""
    if value is None:
        return "no end"
    return f"{round(value, 2 - math.floor(math.log10(width))) + 0.0 if width else value:.10g}"


def _trust(answer: Report, is_estimate: bool, beta: float) -> list[str]:
    least, most = answer["proved_share"], answer["proved_share_upper"]
    sides = [f"at least {_percent(least)}"] if least and is_estimate else []
    sides += [] if most is None else [f"at most {_percent(most)}"]
    proved = f"By the proofs, the true share is {' and '.join(sides)}." if sides else ""
    if is_estimate and least and least == most:
        return [f"The proofs settle all {answer['states_sampled']:,} states that were sampled."]
    shares = ""
    if answer["share"] is not None:
        shares = f"The share is counted on {counted(answer['states_sampled'], 'state')}"
        shares += ", and ± is two standard errors." if "share_error" in answer else "."
    if {"monte_carlo", "estimator"} & {*answer["basis"]}:
        return ["This is an estimate, from simulated runs of each state.", shares, proved]
    if "plans" in answer["basis"]:
        joined = " A grid adds states, and a sample of those was simulated." * ("check" in answer)
        planned = (
            "This is an estimate. A state is in the set if a plan from it reaches β in simulation."
            f"{joined * ('dp' in answer['basis'])} Any other state is unknown, unless a proof "
            "rules it out."
        )
        return [planned, shares, proved]
    if is_estimate:
        return [_check(answer.get("check"), beta), _refinement(answer.get("refinement")), proved]
    check = answer.get("check") or {}
    if check.get("shift"):
        return ["Simulation refuted the estimate, so the set holds only what is proved.", proved]
    if not answer["basis"]:
        return [proved]
    if answer["ranges"] == []:
        return ["The true set may still have states." if most != 0 else "", proved]
    lines = ["Every state of this set is proved. The true set may be larger.", proved]
    if check:
        short = round(check["refuted"] * check["states"])
        starts = f"{short or 'none'} of {counted(check['states'], 'start')} on the set's edge"
        lines.append(f"In simulation, its controllers fell short of β from {starts}.")
    return lines


def _adversary(report: Report) -> str:
    """Which uncertain values the simulations met."""
    answer = report["answer"]
    ways = ["were the worst that the grid knows at each step"] * (
        "check" in answer and "dp" in answer["basis"]
    )
    if {"monte_carlo", "estimator", "plans"} & {*answer["basis"]}:
        ways.append("were held in turn at the ends of their ranges and at points between")
    if not (ways and report["problem"].get("uncertain")):
        return ""
    return f"In simulation the uncertain values {', or '.join(ways)}. There may be worse ones."


def _check(check: Report | None, beta: float) -> str:
    if check is None:
        return "This is an estimate, which no simulation has checked."
    if not check["states"]:
        return "This is an estimate, and no state was left open for simulation to check."
    text = (
        f"This is an estimate, checked by {counted(check['runs'], 'simulated run')} from "
        f"{counted(check['states'], 'state')} that no proof decides. They put the part from "
        f"which the controller falls short of β at {_percent(check['refuted'])} of the set."
    )
    if check["runs"] * (1 - beta) < FEWEST_FAILURES:
        text = (
            f"This is an estimate. The {counted(check['runs'], 'simulated run')} that checked it "
            "can show gross faults, but no risk as small as 1 − β."
        )
    if shift := check["shift"]:
        way = "out" if shift > 0 else "in"
        text += (
            f" The edge was moved {way} to agree with them, by {_percent(abs(shift))} of the set."
        )
    if check.get("missed", 0) > WORTH_TELLING:
        text += (
            f" The set is too small: it lacks about {check['missed']:.0%} of the states from which "
            "the controller reaches β. Ask about a state outside it with --at."
        )
    return text


def _refinement(rounds: Report | None) -> str:
    if rounds is None or (rounds["settled"] and rounds["moved"] is None):
        return ""
    moved = "" if rounds["moved"] is None else f" changed {_percent(rounds['moved'])} of it"
    if rounds["settled"]:
        return f"A finer grid should change little: the last refinement{moved}."
    last = f" The last refinement{moved}." if moved else ""
    return (
        f"The budget ran out before the set stopped moving, so more --effort may find more.{last}"
    )


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 or not share else f"{100 * share:.2g}%"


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
