"""The controller that a run hands over, beside the safest that it has."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dpcompare as dc
from dpcompare._checks.handling import handling
from dpcompare._io.problems.load import builtin_names
from dpcompare._simulation.plain import controller_of
from dpcompare._simulation.trials import Tally

from .benchmark_everyday import LONGEST_RUN
from .measure import hardware, isolated
from .output import write_table

# The states among which starts are sought, and the starts: half of them are those of least value.
SOUGHT, STARTS = 400, 12
FAILURES_ALLOWED, SIGNIFICANCE = 10, 0.005


def measure(name: str) -> dict[str, object]:
    """One row of the table."""
    problem = dc.load(name)
    run, row = dc.compare(problem, effort=0.5), dict[str, Any](Problem=name)
    if run._handover.calm is None or run.dp is None:
        return row | {"Calm starts": 0}
    lower, upper = np.clip(problem.safe_set(0).bounds, *run.dp.box)
    states = np.random.default_rng(0).uniform(lower, upper, (SOUGHT, problem.dimension))
    states = states[run.contains(states) & problem.status(states, 0)[1]]
    edge = np.argsort(run.dp.score(states))[: STARTS // 2]
    starts = np.vstack([states[edge], np.delete(states, edge, axis=0)[: STARTS // 2]])
    runs, ranges = round(FAILURES_ALLOWED / (1 - problem.beta)), np.ptp(problem.input_set.bounds, 0)
    for title, choose in (("safest", run._combined.controller), ("handed over", run.controller)):
        policies = list(map(choose, starts))
        found = [
            handling(problem, controller_of(problem, policy), np.tile(start, (runs, 1)), [1, seed])
            for seed, (policy, start) in enumerate(zip(policies, starts, strict=True))
        ]
        failures = np.array([runs - each.won.sum() for each in found])
        short = Tally(problem.beta, np.full(len(starts), runs), failures).falls_short(SIGNIFICANCE)
        row[f"Change, {title} (%)"] = 100 * np.mean([each.changes / ranges for each in found])
        row[f"Refuted, {title}"] = int(short.sum())
    return row | {"Calm starts": sum(policy is run._handover.calm for policy in policies)}


def calm(out: Path) -> None:
    """Every built-in problem that has an input, each in a process of its own."""
    names = [name for name in builtin_names() if dc.load(name).input_set.dimension]
    write_table(
        pd.DataFrame(map(partial(isolated, LONGEST_RUN, measure), names)),
        out / "benchmark_calm",
        "The controller that is handed over, beside the safest",
        f"Each run has an effort of 0.5. Of its {STARTS} starts, half are those nearest the set's "
        f"edge among {SOUGHT} uniform states, and half are any others. The change is the mean "
        f"of an input in a step, over its range, in {FAILURES_ALLOWED}/(1 − β) runs from each "
        "start. A start is refuted if the whole 99% interval of its success rate lies below β. A "
        "row with no figures has no fine grid or no deadline, and hands over the safest one.",
        hardware(),
    )
