"""What is known of single states: each method's word, the answer that they prove, and trials."""

from itertools import compress

import numpy as np

from .._arrays import Floats
from .._checks.certify import RISK, certify
from .._model.controller import Policy
from .._model.problem import Problem
from .._simulation.simulate import Simulation, simulate
from .._simulation.trials import Trials
from .combined_set import CombinedSet
from .result import Entry
from .runner import Watch
from .settings import Settings

# Sample trajectories are kept from this many of the states.
STARTS_KEPT = 8
# The runs under each held uncertain value, in search of the worst.
SCOUTING_RUNS = 200


def answer(combined: CombinedSet, states: Floats) -> list[Entry]:
    """A row for each state, which the problem's own sets or a proof may settle."""
    problem = combined.problem
    claims = [claim for solution in combined.solutions.values() for claim in solution.claims]
    columns = {claim.kind.key: claim.read(states) for claim in claims}
    yes = {
        claim.method: claim.holds(columns[claim.kind.key]) for claim in combined.on_side("inside")
    }
    no = {
        claim.method: ~claim.holds(columns[claim.kind.key]) for claim in combined.on_side("around")
    }

    won, going = problem.status(states, 0)
    blocked = problem.goal.obstacles(0).holds(problem.wrap(states))
    rows = []
    for index, state in enumerate(states):
        row = {"state": state.tolist()} | {key: each[index].item() for key, each in columns.items()}
        if won[index]:
            row |= {"answer": "yes", "settled_by": "target"}
        elif not going[index]:
            row |= {"answer": "no", "settled_by": "avoid" if blocked[index] else "safe"}
        else:
            row |= _settle(*([name for name in says if says[name][index]] for says in (yes, no)))
        rows.append(row)
    return rows


def _settle(yes: list[str], no: list[str]) -> Entry:
    if yes and no:  # Rounding on a shared edge, or a fault. Either way, it must not read as "yes".
        return {"answer": "unknown", "settled_by": None, "conflict": [yes[0], no[0]]}
    if yes or no:
        return {"answer": "yes" if yes else "no", "settled_by": (yes or no)[0]}
    return {"answer": "unknown", "settled_by": None}


def settle_by_simulation(combined: CombinedSet, rows: list[Entry], settings: Settings) -> None:
    """Give each row that is still unknown a `trial`, and the answer that the trial earns.

    A policy that we found can earn only a "yes", since a better one may exist.
    """
    problem, (policy, policy_work) = combined.problem, combined.on_trial
    rows = [row for row in rows if row["answer"] == "unknown" and "conflict" not in row]
    # A log's own rows say nothing sure of the draws that it lacks.
    if not rows or problem.goal.for_ever or problem.noise.confidence < 1:
        return
    states = np.array([row["state"] for row in rows])
    if problem.hidden.uncertain and not combined.has_fine_grid:
        if problem.is_closed:  # Only a grid knows an adversary, but one held value can say "no".
            _against_held_values(problem, rows, states, settings)
        return
    is_planned, rng = combined.is_planned(states), np.random.default_rng([settings.seed, 1])
    if combined.plans:
        policies = combined.plans.policies_from(states[is_planned])
        for index, own in zip(np.flatnonzero(is_planned), policies, strict=True):
            _put_on_trial([rows[index]], Trials(problem, own, states[[index]], rng), settings)
    if (policy or problem.is_closed) and not is_planned.all():
        trials = Trials(problem, policy, states[~is_planned], rng, policy_work, settings.threads)
        _put_on_trial(list(compress(rows, ~is_planned)), trials, settings)


def _against_held_values(
    problem: Problem, rows: list[Entry], states: Floats, settings: Settings
) -> None:
    """A few runs find each state's worst held values, and fresh ones then put it on trial."""
    rng, hidden = np.random.default_rng([settings.seed, 1]), problem.hidden
    cases = list(map(problem.holding, hidden.held_cases))
    shares = [Trials(each, None, states, rng).extend(SCOUTING_RUNS).shares for each in cases]
    worst = np.argmin(shares, axis=0)
    for index in np.unique(worst).tolist():
        own, values = list(compress(rows, worst == index)), hidden.held_cases[index].tolist()
        for row in own:
            row["uncertain"] = dict(zip(hidden.names, values, strict=False))
        _put_on_trial(own, Trials(cases[index], None, states[worst == index], rng), settings)


def _put_on_trial(rows: list[Entry], trials: Trials, settings: Settings) -> None:
    # With no deadline, a run that is cut off might yet have succeeded.
    may_refute = trials.problem.is_closed and bool(trials.problem.goal.deadline)
    earned, refuted = certify(trials, settings.effort, may_refute)
    earned &= not trials.problem.hidden.uncertain  # There may be a worse adversary.
    short = trials.tally.falls_short()
    for index, row in enumerate(rows):
        runs, failures = int(trials.tally.runs[index]), int(trials.tally.failures[index])
        row["trial"] = {"successes": runs - failures, "runs": runs, "short": bool(short[index])}
        if earned[index] or refuted[index]:
            word = "yes" if earned[index] else "no"
            row |= {"answer": word, "settled_by": "simulation", "confidence": 1 - RISK}


def add_trials(
    combined: CombinedSet, rows: list[Entry], runs: int, seed: int, watch: Watch
) -> dict[str, Floats]:
    """Run each controller from each row's state, and return some trajectories, by controller.

    Every trial uses the same seed, so the controllers meet the same noise.
    """
    kept: dict[str, list[Floats]] = {}
    for index, row in enumerate(rows):
        watch("simulation", index / len(rows))
        trials = {
            name: _worst_trial(combined.problem, policy, row["state"], runs, seed)
            for name, policy in combined.controllers(np.array(row["state"])).items()
        }
        row["simulation"] = {
            name: {
                "estimate": trial.estimate,
                "interval": list(trial.interval),
                "successes": trial.successes,
                "runs": trial.runs,
                **({"uncertain": held} if held else {}),
            }
            for name, (trial, held) in trials.items()
        }
        if trials and index < STARTS_KEPT:
            name, (trial, _) = next(iter(trials.items()))
            kept.setdefault(name, []).append(trial.trajectories)
    return {name: stacked(each) for name, each in kept.items()}


def _worst_trial(
    problem: Problem, policy: Policy, start: list[float], runs: int, seed: int
) -> tuple[Simulation, dict[str, float]]:
    """The runs under the worst of the held uncertain values, and those values."""
    cases = [
        dict(zip(problem.hidden.names, each, strict=False))
        for each in problem.hidden.held_cases.tolist()
    ]
    trials = [
        (simulate(problem, policy, start, runs, seed, uncertain=each or None), each)
        for each in cases
    ]
    return min(trials, key=lambda pair: pair[0].successes)


def stacked(trajectories: list[Floats]) -> Floats:
    """With no deadline, the runs from each start have their own length."""
    steps = max(each.shape[1] for each in trajectories)
    ends = [((0, 0), (0, steps - each.shape[1]), (0, 0)) for each in trajectories]
    pairs = zip(trajectories, ends, strict=True)
    return np.stack([np.pad(each, end, constant_values=np.nan) for each, end in pairs])
