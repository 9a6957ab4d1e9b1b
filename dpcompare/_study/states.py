"""What is known of single states: each method's word, the answer that they prove, and trials."""

import numpy as np

from .._arrays import Floats
from .._methods.table import claims_of
from .account import Account
from .result import Entry
from .simulation import simulate
from .solving import Watch

# Sample trajectories are kept from this many of the states.
STARTS_KEPT = 8


def answer(account: Account, states: Floats) -> list[Entry]:
    """A row for each state, which the problem's own sets or a proof may settle."""
    problem = account.problem
    columns = {claim.kind.key: claim.read(states) for claim in claims_of(account.solutions)}
    yes = {
        claim.method: claim.holds(columns[claim.kind.key]) for claim in account.on_side("inside")
    }
    no = {
        claim.method: ~claim.holds(columns[claim.kind.key]) for claim in account.on_side("around")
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


def add_trials(
    account: Account, rows: list[Entry], runs: int, seed: int, watch: Watch
) -> dict[str, Floats]:
    """Run each controller from each row's state, and return some trajectories, by controller.

    Every trial uses the same seed, so the controllers meet the same noise.
    """
    kept: dict[str, list[Floats]] = {}
    for index, row in enumerate(rows):
        watch("simulation", index / len(rows))
        trials = {
            name: simulate(account.problem, policy, row["state"], runs, seed)
            for name, policy in account.controllers(np.array(row["state"])).items()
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
    return {name: _stacked(each) for name, each in kept.items()}


def _stacked(trajectories: list[Floats]) -> Floats:
    """With no deadline, the runs from each start have their own length."""
    steps = max(each.shape[1] for each in trajectories)
    ends = [((0, 0), (0, steps - each.shape[1]), (0, 0)) for each in trajectories]
    pairs = zip(trajectories, ends, strict=True)
    return np.stack([np.pad(each, end, constant_values=np.nan) for each, end in pairs])
