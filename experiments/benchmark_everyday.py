"""The run with no settings on eleven ordinary problems: what it finds, and what of it is wrong."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import dpcompare as dc
from dpcompare._arrays import Floats

from .measure import hardware, isolated, process_megabytes
from .output import write_table

FOLDER = Path(__file__).with_name("everyday_problems")
LONGEST_RUN = 1800
STATES, SIMULATED, FAILURES_ALLOWED = 20_000, 300, 10

# The share of the safe set from which β can be reached, and how that is known.
TRUE_SHARES = {
    "room": (0.602, "grid 600×2000; the outer set has 0.605"),
    "altitude": (0.593, "grid 4000×1600; the outer set has 0.601"),
    "pendulum": (0.863, "grid 1200×600"),
    "cruise": (0.296, "grid 64³ in z-scores; the outer set has 0.299"),
    "dubins": (0.391, "grid 96³ in z-scores"),
    "cart_pole": (0.46, "grid 32⁴ in z-scores, less the 3% that simulation refuted"),
    "quadrotor": (0.4605, "the outer set, so the truth is no larger"),
    "reactor": (0.1548, "grid 1500², fast scheme"),
    "ferry": (0.7256, "grid 1200×800, fast scheme"),
    "lander": (0.5162, "grid 200×160×120, sharp scheme"),
    "crane": (0.6202, "grid 96×48×56×64, sharp scheme"),
}


def problem_named(name: str) -> dc.Problem:
    """A built-in problem, or one of this folder's own."""
    path = FOLDER / f"{name}.toml"
    return dc.load(path if path.exists() else name)


def safe_states(problem: dc.Problem, count: int) -> Floats:
    """Uniform states of the safe set, which the run itself has never seen."""
    safe = problem.safe_set(0)
    drawn = np.random.default_rng(1).uniform(*safe.bounds, (4 * count, problem.dimension))
    return np.asarray(drawn[safe.contains(drawn)][:count])


def measure(name: str) -> tuple[float, ...]:
    """The share that a run claims, the part of that which is refuted, its time and its memory."""
    problem, start = problem_named(name), time.perf_counter()
    run = dc.compare(problem)
    taken, memory = time.perf_counter() - start, process_megabytes()
    states = safe_states(problem, STATES)
    claimed = states[run.contains(states)]
    runs = round(FAILURES_ALLOWED / (1 - problem.beta))
    trials = [
        dc.simulate(problem, run.controller(state), state, runs, seed)
        for seed, state in enumerate(claimed[:SIMULATED])
    ]
    refuted = np.mean([trial.interval[1] < problem.beta for trial in trials])
    return len(claimed) / len(states), float(refuted), taken, memory


def everyday(out: Path) -> None:
    """Each problem in a process of its own, after a small solve that compiles its kernels."""
    rows = []
    for name, (truth, source) in TRUE_SHARES.items():
        dc.solve_dp(problem := problem_named(name), grid=4, inputs=3)
        share, refuted, taken, memory = isolated(LONGEST_RUN, measure, name)
        found = (share, truth, 100 * share / truth, 100 * refuted)
        rows.append((name, problem.dimension, *found, taken, memory, source))
        print(f"{name}: {share:.3f} in {taken:.1f} s, {refuted:.1%} refuted", flush=True)
    columns = ["Problem", "States", "Share", "True share", "Found (%)", "Refuted (%)"]
    write_table(
        pd.DataFrame(rows, columns=[*columns, "Time (s)", "Peak memory (MB)", "True share from"]),
        out / "benchmark_everyday",
        "The run with no settings",
        f"Shares are of the safe set, by `run.contains` on {STATES:,} uniform states, so each has "
        "a sampling error of about 0.004; the last five true shares are on those same states. A "
        "claimed state is refuted if the whole 99% interval of `run.controller`'s success rate "
        f"lies below β, in {FAILURES_ALLOWED}/(1 − β) runs; {SIMULATED:,} are tried. The time is "
        "that of `compare`, imports included.",
        hardware("highspy"),
    )
