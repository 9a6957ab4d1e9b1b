"""How sure the answer is: one verdict, what the proofs add, and advice only where it helps."""

import math
from collections.abc import Mapping
from typing import Any

from .._messages import counted
from .layout import percent

Report = Mapping[str, Any]

# The share of good states that a set must miss for the answer to say so.
WORTH_TELLING = 0.03
# A check says little of β unless its runs would see this many failures at that rate.
FEWEST_FAILURES = 3
SAMPLED = {"monte_carlo", "estimator", "plans"}


def how_sure(report: Report, is_estimate: bool) -> str:
    """The sentences that follow "How sure"."""
    answer = report["answer"]
    least, most = answer["proved_share"], answer["proved_share_upper"]
    if is_estimate and least and least == most:
        return f"The proofs settle all {answer['states_sampled']:,} states that were sampled."
    sides = (
        [f"at least {percent(math.floor(1000 * least) / 1000 or least)}"]
        if least and is_estimate
        else []
    )
    sides += [] if most is None else [f"at most {percent(math.ceil(1000 * most) / 1000)}"]
    proved = f"By the proofs, the true share is {' and '.join(sides)}." if sides else ""
    said = [_estimate(report), proved, _advice(answer)] if is_estimate else [_proof(answer), proved]
    return " ".join(filter(None, said))


def _proof(answer: Report) -> str:
    check = answer.get("check") or {}
    if check.get("shift"):
        return "Simulation refuted the estimate, so the set holds only what is proved."
    if not answer["basis"]:
        return ""
    if answer["ranges"] == []:
        return "The true set may still have states." if answer["proved_share_upper"] != 0 else ""
    if short := round(check.get("refuted", 0) * check.get("states", 0)):
        starts = f"{short} of {counted(check['states'], 'start')}"
        return f"This set should be proved, but in simulation it fell short of β from {starts}."
    return "Every state of this set is proved, and the true set may be larger."


def _estimate(report: Report) -> str:
    answer, problem = report["answer"], report["problem"]
    check, is_uncertain = answer.get("check"), "uncertain" in problem
    if SAMPLED.intersection(answer["basis"]):
        what = "a plan from each state" if "plans" in answer["basis"] else "each state"
        text = f"This is an estimate, from simulated runs of {what}"
        text += ", joined with a grid's set" * ("dp" in answer["basis"])
        text += ", with the uncertain values held at several points of their range" * is_uncertain
        return f"{text}. A state outside it may still be good." if "plans" in report else f"{text}."
    if check is None:
        return "This is an estimate, which no simulation has checked."
    if not check["states"]:
        return "This is an estimate, and no state was left open for simulation to check."
    runs = counted(check["runs"], "simulated run")
    runs += " against the worst values that the grid knows" * is_uncertain
    if check["runs"] * (1 - problem["beta"]) < FEWEST_FAILURES:
        return (
            f"This is an estimate: its {runs} can show gross faults, but no risk as small as 1 − β."
        )
    refuted = percent(check["refuted"]) if check["refuted"] else "none"
    return f"This is an estimate, and {runs} refute {refuted} of the set."


def _advice(answer: Report) -> str:
    check, rounds = answer.get("check") or {}, answer.get("refinement")
    if SAMPLED.intersection(answer["basis"]):
        return ""
    if check.get("missed", 0) > WORTH_TELLING:
        return (
            f"The set is too small: it lacks about {check['missed']:.0%} of the states from which "
            "the controller reaches β, so ask about a state outside it with --at."
        )
    if rounds and not rounds["settled"]:
        return "The budget ran out before the set stopped moving, so more --effort may find more."
    return ""
