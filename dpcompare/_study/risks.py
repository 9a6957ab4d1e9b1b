"""The risk from each state that was asked about, and how a given controller fails."""

import math

import numpy as np

from .._arrays import Floats
from .._checks.failures import Cause, failures_from
from .._checks.risk import estimate_risk
from .._errors import NotApplicableError
from .combined_set import CombinedSet
from .result import Entry
from .runner import Watch
from .survey import Sample

# At an effort of 1, this many states get an estimate of their own, each from at most this many
# simulated steps. The others get that of the set.
ESTIMATED, STEPS = 12, 4e7
# The states among which those outside the set are sought, and the runs from them.
SOUGHT, RUNS = 300, 2000
# A controller that works through its states one by one gets this share of those runs.
SLOW_PACE = 0.005
# Causes with less than this share of the risk are left out.
LEAST_SHARE = 0.02


def add_risks(
    combined: CombinedSet, rows: list[Entry], seed: int, effort: float, watch: Watch
) -> list[Floats]:
    """Give each row a `risk`, and return the likeliest failing runs that were found."""
    problem, failing = combined.problem, []
    states = np.reshape([row["state"] for row in rows], (-1, problem.dimension))
    won, going = problem.status(states, 0)
    for row, risk in zip(rows, np.where(going, _read(combined, rows, states), ~won), strict=True):
        row["risk"] = risk
    chosen = np.flatnonzero(going)[: math.ceil(ESTIMATED * effort)] if problem.is_closed else ()
    pace = _pace(combined)
    for done, index in enumerate(chosen):
        watch("risks", done / len(chosen))
        try:
            held, work = rows[index].get("uncertain"), STEPS * effort * pace
            found = estimate_risk(problem, None, states[index], seed, uncertain=held, work=work)
        except NotApplicableError:
            continue
        row = rows[index]
        row |= {"risk_interval": list(found.interval), "risk_trusted": found.trusted}
        row |= {"risk_note": found.note, "failures": cause_entries(found.causes)}
        if held:  # The set's own estimate has met the other held values too.
            values = ", ".join(f"{name} = {value:g}" for name, value in held.items())
            row["risk_note"] = f"This is for {values}, the worst found. {found.note}".strip()
        if np.isnan(row["risk"]) or (
            found.trusted and not (held and row["risk"] > found.interval[1])
        ):
            row["risk"] = found.estimate
        if found.likeliest is not None:
            failing.append(found.likeliest[None])
    for row in rows:  # No estimate may contradict a proof.
        row["risk"] = np.clip(row["risk"], 1 - row.get("upper", 1.0), 1 - row.get("lower", 0.0))
    return failing


def _pace(combined: CombinedSet) -> float:
    """The share of the usual runs that the controller gets."""
    return SLOW_PACE if getattr(combined.solutions.get("monte_carlo"), "is_slow", False) else 1.0


def _read(combined: CombinedSet, rows: list[Entry], states: Floats) -> Floats:
    """The risks by the set's own estimate, or NaN where there is none."""
    for name in {"monte_carlo", "estimator"} & combined.solutions.keys():
        return np.array([1 - row[name] for row in rows])
    risks = np.asarray(combined.dp.risk(states) if combined.dp else np.full(len(rows), np.nan))
    return np.where(combined.is_planned(states), [1 - row.get("plans", 0) for row in rows], risks)


def failures_outside(combined: CombinedSet, seed: int) -> list[Entry]:
    """What ends the runs from the safe states that are not in the set."""
    problem = combined.problem
    sample = Sample.of(problem, problem.safe_set(0).bounds, SOUGHT)
    if sample is None or problem.goal.deadline is None:
        return []
    states = sample.points[problem.status(sample.points, 0)[1]]
    if not len(states) or not len(states := states[~combined.contains(states)]):
        return []
    runs = max(round(RUNS * _pace(combined)), len(states))
    return cause_entries(failures_from(problem, None, states, seed, runs).causes)


def cause_entries(causes: list[Cause]) -> list[Entry]:
    """The causes that matter, as the report has them."""
    return [
        {"cause": cause.words, "share": cause.share, "steps": list(cause.steps)}
        for cause in causes
        if cause.share >= LEAST_SHARE
    ]
