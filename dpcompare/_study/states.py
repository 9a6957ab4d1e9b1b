"""What is known of single states: each method's word, the answer that they prove, and trials."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._model.problem import Problem
from .._report.labels import METHODS
from .simulation import Policy, simulate
from .solving import Entry, Watch

# Sample trajectories are kept from this many of the states.
STARTS_KEPT = 8
# The controller whose trajectories are drawn is the first of these that ran from a state.
CONTROLLERS = ("dp", "bounds", "inner", "lagrangian", "minmax")


def answer(problem: Problem, solutions: Mapping[str, Any], states: Floats) -> list[Entry]:
    """A row for each state. Only a proof settles one: the DP and the min-max DP never do."""
    columns: dict[str, Any] = {}
    for name in METHODS:
        if name in solutions:
            columns |= _columns(name, solutions[name], states)

    nobody = np.zeros(len(states), dtype=np.bool_)
    yes = {"lagrangian": columns.get("lagrangian", nobody), "inner": columns.get("inner", nobody)}
    no = {"outer": ~columns.get("outer", ~nobody)}
    if "bounds" in solutions:
        yes["bounds"] = columns["lower"] >= problem.beta
        no["bounds"] = columns["upper"] < problem.beta

    won, going = problem.status(states, 0)
    blocked = np.any([nobody, *(obstacle.contains(states) for obstacle in problem.avoid)], axis=0)
    rows = []
    for index, state in enumerate(states):
        row = {"state": state.tolist()} | {key: each[index].item() for key, each in columns.items()}
        if won[index]:
            row |= {"answer": "yes", "settled_by": "target"}
        elif not going[index]:
            row |= {"answer": "no", "settled_by": "avoid" if blocked[index] else "safe"}
        else:
            row |= _settle(_holding(yes, index), _holding(no, index))
        rows.append(row)
    return rows


def _columns(name: str, solution: Any, states: Floats) -> dict[str, Any]:
    if name == "dp":
        return {name: solution.value(states)}
    if name == "bounds":
        return {"lower": solution.lower(states), "upper": solution.upper(states)}
    return {name: (solution if name == "minmax" else solution.region).contains(states)}


def _holding(proofs: dict[str, Bools], index: int) -> list[str]:
    return [name for name, holds in proofs.items() if holds[index]]


def _settle(yes: list[str], no: list[str]) -> Entry:
    if yes and no:  # Rounding on a shared edge, or a fault. Either way, it must not read as "yes".
        return {"answer": "unknown", "settled_by": None, "conflict": [yes[0], no[0]]}
    if yes or no:
        return {"answer": "yes" if yes else "no", "settled_by": (yes or no)[0]}
    return {"answer": "unknown", "settled_by": None}


def add_trials(
    problem: Problem,
    solutions: Mapping[str, Any],
    rows: list[Entry],
    runs: int,
    seed: int,
    watch: Watch,
) -> dict[str, Floats]:
    """Run each controller from each row's state, and return some trajectories, by controller.

    Every trial uses the same seed, so the controllers meet the same noise.
    """
    kept: dict[str, list[Floats]] = {}
    for index, row in enumerate(rows):
        watch("simulation", index / len(rows))
        trials = {
            name: simulate(problem, policy, row["state"], runs, seed)
            for name, policy in _controllers(solutions, row).items()
        }
        row["simulation"] = {
            name: {
                "estimate": trial.estimate,
                "interval": list(trial.interval),
                "successes": trial.successes,
                "runs": trial.runs,
            }
            for name, trial in trials.items()
        }
        if trials and index < STARTS_KEPT:
            name, trial = next(iter(trials.items()))
            kept.setdefault(name, []).append(trial.trajectories)
    return {name: np.stack(each) for name, each in kept.items()}


def _controllers(solutions: Mapping[str, Any], row: Entry) -> dict[str, Policy]:
    policies = {}
    for name in CONTROLLERS:
        if name == "inner":
            if row.get("inner"):  # It has a controller only for the states in its set.
                policies[name] = solutions[name].controller(row["state"])
        elif name in solutions:
            policies[name] = solutions[name].policy
    return policies
