"""A plan for each start, on nonlinear problems of up to 24 states: what it finds, and how fast."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import dpcompare as dc
from dpcompare._arrays import Bools, Floats

from .benchmark_everyday import LONGEST_RUN, REFERENCES, safe_states, timed_run
from .ipopt_paths import ARRIVALS, OPTIONS, paths_in_parallel
from .measure import hardware, isolated, require
from .output import write_table

FOLDER = Path(__file__).with_name("plan_problems")
BUILT_IN = ("bicycle", "pvtol", "tyres", "drone")
OTHERS = ("tug", "warehouse", "ship", "two_drones")
CORES = 2
# Uniform states; the first of them that IPOPT gets; those that are set beside another method's set.
STATES, PEER_STATES, OVERLAP_STATES = 1000, 400, 5000
# Claimed states that are simulated, each in enough runs for this many failures at the rate 1 − β.
SIMULATED, FAILURES_ALLOWED = 200, 100
# States that are planned before the clock starts, so that all code is compiled.
WARM_UP = 32
WHICH_STATES = (
    f"The states are `default_rng(0).uniform(lower, upper, ({STATES}, states))` on the safe box."
)


def inner_set(problem: dc.Problem, states: Floats) -> Bools:
    """The proved inner set."""
    return np.asarray(dc.solve_inner(problem).region.contains(states))


OTHER_SETS: dict[str, tuple[Callable[[dc.Problem, Floats], Bools], str]] = {
    "dubins": REFERENCES["dubins"],
    "cart_pole": REFERENCES["cart_pole"],
    "quadrotor": (inner_set, "the proved inner set"),
}


class Planned(NamedTuple):
    """A solution, the states that it claims, its seconds of set-up, and its ms for each start."""

    solution: Any
    claimed: Bools
    set_up: float
    milliseconds: float


def problem_named(name: str) -> dc.Problem:
    """A built-in problem, or one of this benchmark's own."""
    return dc.load(FOLDER / f"{name}.toml" if name in OTHERS else name)


def box_states(problem: dc.Problem, count: int, seed: int = 0) -> Floats:
    """Uniform states of the box round the safe set. A smaller count gives the first of the same."""
    lower, upper = problem.safe_set(0).bounds
    return np.random.default_rng(seed).uniform(lower, upper, (count, problem.dimension))


def planned(problem: dc.Problem, states: Floats) -> Planned:
    """Time a new solution on one batch, since an old one remembers its answers."""
    start = time.perf_counter()
    solution = dc.solve_plans(problem, threads=CORES)
    solution.contains(box_states(problem, WARM_UP, seed=2))
    ready = time.perf_counter()
    claimed = solution.contains(states)
    taken = time.perf_counter() - ready
    return Planned(solution, claimed, ready - start, 1e3 * taken / len(states))


def measure(name: str) -> dict[str, object]:
    """One row of the table of `plans`."""
    problem = problem_named(name)
    states, runs = box_states(problem, STATES), round(FAILURES_ALLOWED / (1 - problem.beta))
    found = planned(problem, states)
    wrong = [
        dc.simulate(problem, found.solution.controller(x), x, runs, seed).interval[1] < problem.beta
        for seed, x in enumerate(states[found.claimed][:SIMULATED], start=1)
    ]
    return {
        "Problem": name,
        "States": problem.dimension,
        "Steps": problem.horizon,
        "Share": found.claimed.mean(),
        "Refuted (%)": 100 * np.mean(wrong) if wrong else np.nan,
        "A start (ms)": found.milliseconds,
        "Set-up (s)": found.set_up,
    }


def plans(out: Path) -> None:
    """The method alone, with each problem in a process of its own."""
    write_table(
        pd.DataFrame([isolated(LONGEST_RUN, measure, name) for name in (*BUILT_IN, *OTHERS)]),
        out / "benchmark_plans",
        "A plan for each start",
        f"{WHICH_STATES} The time for a start is that of `contains` on all of them in one batch, "
        f"on {CORES} threads. Set-up is `solve_plans` and a first batch of {WARM_UP} other states, "
        "in a fresh process. A claimed state is *refuted* if the whole 99% interval of its "
        f"controller's success rate lies below β, in {FAILURES_ALLOWED}/(1 − β) runs of "
        f"`simulate`; the first {SIMULATED} are tried. The last {len(OTHERS)} problems are in "
        f"`experiments/{FOLDER.name}`.",
        hardware(),
    )


def measure_beside_ipopt(name: str) -> dict[str, object]:
    """One row of the table of `plans_ipopt`."""
    problem = dc.load(name)
    states = box_states(problem, PEER_STATES)
    ours = planned(problem, states)
    row: dict[str, object] = {
        "Problem": name,
        "Our share": ours.claimed.mean(),
        "Ours (ms)": ours.milliseconds,
    }
    try:
        require("casadi")
    except ImportError as error:
        return row | {"Remark": str(error)}
    theirs = paths_in_parallel(problem, states, CORES)
    milliseconds = 1e3 * theirs.seconds / CORES
    return row | {
        "IPOPT's share": theirs.found.mean(),
        "IPOPT (ms)": milliseconds.mean(),
        "IPOPT, where it finds a path (ms)": milliseconds[theirs.found].mean(),
        "IPOPT's set-up (s)": theirs.set_up,
        "IPOPT / ours": milliseconds.mean() / ours.milliseconds,
    }


def plans_ipopt(out: Path) -> None:
    """The method beside CasADi and IPOPT, from the same starts."""
    write_table(
        pd.DataFrame(map(measure_beside_ipopt, BUILT_IN)),
        out / "benchmark_plans_ipopt",
        "A plan for each start, beside CasADi and IPOPT",
        f"{WHICH_STATES} Both get the first {PEER_STATES}, and {CORES} cores. Times are for one "
        "start, without set-up. Ours include the feedback and the simulation that shows β. IPOPT "
        "only seeks a path without noise, so its share may hold starts that cannot reach β.",
        "The program is multiple shooting with no objective, in `SX` from the same formulas, with "
        "the exact Hessian. It is built once, with the start as a parameter, and is not compiled "
        "to C. The first guess is a straight line to the middle of the target, with each input in "
        f"the middle of its range, and a solve stops after {OPTIONS['ipopt.max_iter']} iterations. "
        f"The first hit of `bicycle` is sought at up to {len(ARRIVALS)} steps of arrival in turn. "
        f"The starts are split between {CORES} processes, whose times are averaged, so an uneven "
        "split costs IPOPT nothing.",
        hardware("casadi"),
    )


def measure_automatic(name: str) -> dict[str, object]:
    """One row of the table of `plans_automatic`."""
    run, taken, memory = timed_run(name)
    return {
        "Problem": name,
        "States": run.problem.dimension,
        "Share": run.contains(box_states(run.problem, STATES)).mean(),
        "Time (s)": taken,
        "Peak memory (MB)": memory,
    }


def plans_automatic(out: Path) -> None:
    """The run with no settings, with each problem in a process of its own."""
    write_table(
        pd.DataFrame(map(partial(isolated, LONGEST_RUN, measure_automatic), BUILT_IN)),
        out / "benchmark_plans_automatic",
        "The run with no settings, on many nonlinear states",
        f"{WHICH_STATES} The share is that of `run.contains`. The time and the memory are those of "
        "`compare` in a fresh process.",
        hardware(),
    )


def measure_overlap(name: str) -> dict[str, object]:
    """One row of the table of `plans_overlap`."""
    problem, (other_set, source) = dc.load(name), OTHER_SETS[name]
    states = safe_states(problem, OVERLAP_STATES)
    other, claimed = other_set(problem, states), planned(problem, states).claimed
    return {
        "Problem": name,
        "States": problem.dimension,
        "Share": claimed.mean(),
        "The reference's share": other.mean(),
        "Found (%)": 100 * claimed[other].mean(),
        "Beyond (%)": 100 * (~other)[claimed].mean(),
        "Reference": source,
    }


def plans_overlap(out: Path) -> None:
    """The method alone, on problems that a grid or the inner set also solves."""
    write_table(
        pd.DataFrame(map(partial(isolated, LONGEST_RUN, measure_overlap), OTHER_SETS)),
        out / "benchmark_plans_overlap",
        "A plan for each start, beside the grid and the inner set",
        f"The sets are compared state by state, on {OVERLAP_STATES:,} uniform safe states. *Found* "
        "is the part of the reference that `solve_plans` claims, and *beyond* is the part of its "
        "set that the reference lacks. A grid's set is less the states that simulation refutes.",
        hardware("highspy"),
    )
