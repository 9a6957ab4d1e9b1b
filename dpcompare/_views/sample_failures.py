"""How the run's own controller fails, from a few starts. The report has this for a given one."""

import numpy as np

from .._arrays import Floats
from .._checks.failures import FailingRuns
from .._checks.risk_runs import Runner
from .._checks.risk_ways import ways_of
from .._simulation.counting import step_work
from .._simulation.simulate import Simulation
from .._study.combined_set import CombinedSet
from .._study.result import Entry, Result
from .._study.risks import cause_entries

# Rough nanoseconds for each start: as a rule, and at most.
WORK, MOST_WORK = 1e8, 1e9
FEWEST_RUNS, MOST_RUNS = 100, 1000


def sample_failures(result: Result, starts: Floats) -> Entry:
    """`runs` from each start, and `at`, with rows like those of the report."""
    combined, problem = CombinedSet.of(result), result.problem
    run_work = problem.horizon * step_work(problem, combined.on_trial[1])
    if problem.is_closed or FEWEST_RUNS * run_work > MOST_WORK:  # As it is with no deadline.
        return {"runs": 0, "at": []}
    runs, rows = int(np.clip(WORK / run_work, FEWEST_RUNS, MOST_RUNS)), []
    for start in starts:
        if policy := next(iter(combined.whole_controllers(start).values()), None):
            sample = FailingRuns(Runner(problem, policy, start), ways_of(problem))
            sample.extend(np.random.default_rng(result.report["settings"]["seed"]), runs)
            failed = len(sample.weights)
            row: Entry = {"state": [float(f"{each:.4g}") for each in start], "risk": failed / runs}
            row["risk_interval"] = Simulation(failed, runs, np.zeros(0)).interval
            row |= {"risk_trusted": failed > 0, "risk_note": ""}
            rows.append(row | {"failures": cause_entries(sample.causes())})
    return {"runs": runs, "at": rows}
