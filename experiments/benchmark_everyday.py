"""The run with no settings on ordinary problems: what it finds, and what of it is wrong."""

import time
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dpcompare as dc
from dpcompare._api import Run
from dpcompare._arrays import Bools, Floats
from dpcompare._io.problems.read import problem_from_document

from .measure import hardware, isolated, process_megabytes
from .output import write_table
from .references import FAILURES, finer_grid, outer_set, plain_iteration, refuted

FOLDER = Path(__file__).with_name("everyday_problems")
VARIED = Path(__file__).with_name("varied_problems.toml")
LONGEST_RUN = 1800
STATES, SIMULATED, FAILURES_ALLOWED = 20_000, 300, 10
VARIED_STATES = 3000

OUTER, PLAIN = "the proved outer set", "a separate iteration in SciPy"
REFERENCES: dict[str, tuple[Callable[[dc.Problem, Floats], Bools], str]] = {
    "room": (outer_set, OUTER),
    "altitude": (outer_set, OUTER),
    "pendulum": (partial(plain_iteration, ticks=11), PLAIN),
    "cruise": (outer_set, OUTER),
    "dubins": (partial(finer_grid, grid=[144] * 3, inputs=9), "our own grid 144³"),
    "cart_pole": (partial(finer_grid, grid=[36, 36, 36, 48], inputs=9), "our own grid 36³×48"),
    "quadrotor": (outer_set, OUTER),
    "reactor": (partial(plain_iteration, ticks=21), PLAIN),
    "ferry": (partial(plain_iteration, ticks=9), PLAIN),
    "lander": (partial(finer_grid, grid=[200, 160, 120], inputs=11), "our own grid 200×160×120"),
    "crane": (partial(finer_grid, grid=[96, 48, 56, 64], inputs=13), "our own grid 96×48×56×64"),
}


def problem_named(name: str) -> dc.Problem:
    """A built-in problem, or one of this folder's own."""
    varied, path = tomllib.loads(VARIED.read_text(encoding="utf-8")), FOLDER / f"{name}.toml"
    if name in varied:
        return problem_from_document(varied[name], VARIED, name=name)
    return dc.load(path if path.exists() else name)


def safe_states(problem: dc.Problem, count: int) -> Floats:
    """Uniform states of the safe set, which the run itself has never seen."""
    safe = problem.safe_set(0)
    drawn = np.random.default_rng(1).uniform(*safe.bounds, (4 * count, problem.dimension))
    return np.asarray(drawn[safe.contains(drawn)][:count])


def timed_run(name: str) -> tuple[Run, float, float]:
    """The run, its time and the process's peak memory."""
    problem, start = problem_named(name), time.perf_counter()
    run = dc.compare(problem)
    return run, time.perf_counter() - start, process_megabytes()


def measure(name: str) -> tuple[Bools, float, float, float]:
    """The states that a run claims, the share of them that is refuted, its time and its memory."""
    run, taken, memory = timed_run(name)
    problem, states = run.problem, safe_states(run.problem, STATES)
    claimed, runs = run.contains(states), round(FAILURES_ALLOWED / (1 - problem.beta))

    def is_refuted(seed: int, state: Floats) -> bool:
        policy = run.controller(state)
        if dc.simulate(problem, policy, state, runs // FAILURES_ALLOWED, seed).estimate == 1:
            return False
        return dc.simulate(problem, policy, state, runs, seed).interval[1] < problem.beta

    wrong = [is_refuted(*each) for each in enumerate(states[claimed][:SIMULATED])]
    return claimed, float(np.mean(wrong)), taken, memory


def reference(name: str) -> Bools:
    """Which of the states lie in the problem's reference set."""
    problem = problem_named(name)
    return REFERENCES[name][0](problem, safe_states(problem, STATES))


def everyday(out: Path) -> None:
    """Each problem in a process of its own, after a quick run that compiles its kernels."""
    rows = []
    for name, (_, source) in REFERENCES.items():
        dc.compare(problem := problem_named(name), effort=0.1)
        claimed, wrong, taken, memory = isolated(LONGEST_RUN, measure, name)
        true = isolated(LONGEST_RUN, reference, name)
        found, beyond = (claimed & true).sum() / true.sum(), (~true)[claimed].mean()
        shares = (claimed.mean(), 100 * found, 100 * beyond, 100 * wrong)
        rows.append((name, problem.dimension, *shares, taken, memory, source))
        print(f"{name}: found {found:.1%} in {taken:.1f} s, {wrong:.1%} refuted", flush=True)
    columns = ["Problem", "States", "Share", "Found (%)", "Beyond (%)", "Refuted (%)", "Time (s)"]
    write_table(
        pd.DataFrame(rows, columns=[*columns, "Peak memory (MB)", "Reference"]),
        out / "benchmark_everyday",
        "The run with no settings",
        f"The run's set and the reference are compared state by state, on {STATES:,} uniform safe "
        "states. *Found* is the part of the reference that the run claims, and *beyond* is the "
        "part of the run's set that the reference lacks. An outer set is larger than the true set, "
        "so against it *found* is a lower bound. Our own finer grids, less the states that "
        "simulation refutes, are not independent: a fault of the scheme would hide in both. A "
        "claimed state is *refuted* if the whole 99% interval of `run.controller`'s success rate "
        f"lies below β, in {FAILURES_ALLOWED}/(1 − β) runs; {SIMULATED:,} are tried, and one "
        "is let off if the first tenth of its runs all succeed. The time is "
        "that of `compare`, imports included.",
        hardware("highspy"),
    )


def measure_varied(name: str) -> tuple[float, float, float]:
    """The share that a run claims, the part of that which is refuted, and its time."""
    run, taken, _ = timed_run(name)
    states = safe_states(run.problem, VARIED_STATES)
    claimed = states[run.contains(states)]
    assert run.dp is not None
    wrong = refuted(run.problem, run.dp.policy, claimed)
    return len(claimed) / len(states), 100 * float(wrong.mean()), taken


def varied(out: Path) -> None:
    """Problems of many kinds, which have no reference."""
    rows = []
    for name in tomllib.loads(VARIED.read_text(encoding="utf-8")):
        dc.compare(problem := problem_named(name), effort=0.1)
        rows.append((name, problem.dimension, *isolated(LONGEST_RUN, measure_varied, name)))
        print(*rows[-1], flush=True)
    write_table(
        pd.DataFrame(rows, columns=["Problem", "States", "Share", "Refuted (%)", "Time (s)"]),
        out / "benchmark_varied",
        "The run with no settings, on problems of many kinds",
        f"The problems are in `experiments/{VARIED.name}`. Shares are of {VARIED_STATES:,} uniform "
        "safe states. Each claimed one is simulated under the DP's policy, in up to "
        f"{FAILURES}/(1 − β) runs, and is refuted if the whole 99% interval lies below β.",
        hardware(),
    )
