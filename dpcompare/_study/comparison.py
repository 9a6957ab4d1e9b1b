"""Solve one problem with several methods, check them against each other, and write the report."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import dpcompare

from .._arrays import Floats, as_points
from .._errors import LimitError, ProblemError
from .._model.noise import Samples
from .._model.problem import Problem, require_problem
from .._report.labels import state_names
from .result import FORMAT, Run
from .section import Section, SectionChoice
from .settings import Counts, Settings
from .solving import Entry, Watch, add_shares, solve_all
from .states import add_trials, answer

# The DP's size may miss the proved ones by this share before the report remarks on it.
SIZE_SLACK = 0.02
# Two sizes whose ratio is above this differ by rounding alone.
SAME_SIZE = 1 - 1e-5


def compare(
    problem: Problem,
    methods: str | Iterable[str] | None = None,
    *,
    grid: Counts = None,
    inputs: Counts = None,
    scheme: str = "fast",
    gap: float | None = None,
    at: ArrayLike | None = None,
    runs: int | None = None,
    seed: int = 0,
    section: SectionChoice = None,
    threads: int | None = None,
    scheduler: str | None = None,
    keep: bool = True,
    max_facets: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """Run `methods` on `problem`, as the command line does, and return their solutions and report.

    `methods` lists any of "dp", "lagrangian", "minmax", "bounds", "inner" and "outer". By default
    the first two run, and with "all" every one does; then a method that does not apply, or is past
    a limit, is passed over with its reason in the report. The refusal of a method that you named,
    or whose `grid`, `inputs`, `scheduler` or `gap` you set, is raised.

    `grid`, `inputs` and `threads` go to the grid methods, `scheme`, `keep` and `scheduler` to the
    DP, and `max_facets` to Algorithm 1. With `gap`, the bounds refine their grid from there.

    `at` holds states to answer "yes", "no" or "unknown" for. With `runs`, each controller is
    simulated that often from each of them. `section` maps an axis, by name or by number from 0, to
    the value at which it is fixed for areas and plots, or to None to draw it.
    """
    settings = Settings.checked(
        methods,
        grid=grid,
        inputs=inputs,
        scheme=scheme,
        gap=gap,
        runs=runs,
        seed=seed,
        threads=threads,
        scheduler=scheduler,
        keep=keep,
        max_facets=max_facets,
    )
    if progress is not None and not callable(progress):
        raise ProblemError("progress must be a function of the share that is done")
    begun: dict[str, float] = {}

    def watch(stage: str, share: float) -> None:
        begun[stage] = max(share, begun.get(stage, 0.0))
        if progress is not None:
            progress((len(begun) - 1 + begun[stage]) / (len(settings.methods) + 3))

    run = run_comparison(problem, settings, at, section, watch)
    if progress is not None:
        progress(1.0)
    return run


def run_comparison(
    problem: Problem, settings: Settings, at: ArrayLike | None, choice: SectionChoice, watch: Watch
) -> Run:
    """Internal. `compare`, with progress told stage by stage."""
    states = _checked_states(problem, settings, at)
    section = Section.choose(problem, choice)

    solutions, entries, skipped = solve_all(problem, settings, section, watch)
    report: Entry = {"format": FORMAT, "problem": _describe(problem), "settings": asdict(settings)}
    report |= {"section": section.entry, "share_of": add_shares(entries), **entries}

    watch("containment", 0.0)
    checks = {name: _containment(name, solutions) for name in ("lagrangian", "inner")}
    if checks["inner"]:
        report["inner"]["containment"] = checks["inner"]
    if first := checks["lagrangian"] or checks["inner"]:
        report["containment"] = first

    watch("states", 0.0)
    report["at"] = answer(problem, solutions, states) if len(states) else []
    trajectories = {}
    if settings.runs is not None:
        runs, seed = settings.runs, settings.seed
        trajectories = add_trials(problem, solutions, report["at"], runs, seed, watch)
    report |= {"skipped": skipped, "notes": _notes(problem, entries, report["at"])}
    return Run(problem, solutions, _strict(report), trajectories)


def _checked_states(problem: Problem, settings: Settings, at: ArrayLike | None) -> Floats:
    require_problem(problem)
    states, _ = as_points([] if at is None else at, problem.dimension, "at")
    if settings.runs is not None:
        if not len(states):
            raise ProblemError("a simulation needs states to start from: give them with at")
        if settings.methods == ("outer",):
            raise ProblemError("a simulation needs a controller, and outer has none: add a method")
        if "dp" in settings.methods and not settings.keep:
            raise ProblemError(
                "a simulation needs the DP's policy at every step, which keep=False (--lean) drops"
            )
    return states


def _describe(problem: Problem) -> Entry:
    return {
        "name": problem.name,
        "states": problem.dimension,
        "inputs": problem.inputs.dimension,
        "state_names": state_names(problem),
        "state_units": list(problem.state_units or [""] * problem.dimension),
        "linear": problem.is_linear,
        "time_varying": isinstance(problem.system, tuple) or isinstance(problem.safe, tuple),
        "noise": type(problem.noise).__name__.lower(),
        "obstacles": len(problem.avoid),
        "objective": problem.objective,
        "horizon": problem.horizon,
        "beta": problem.beta,
    }


def _containment(name: str, solutions: Mapping[str, Any]) -> Entry | None:
    """Whether an inner set lies in the level set: by the bounds if they can say, else by the DP."""
    first = None
    for judge in ("bounds", "dp"):
        if name in solutions and judge in solutions:
            check = _check(name, judge, solutions)
            if check["verdict"] != "undecided":
                if first:
                    check["message"] += " The proved bounds are too far apart to say."
                return check
            first = first or check
    return first


def _check(name: str, judge: str, solutions: Mapping[str, Any]) -> Entry:
    keys = ("verdict", "certified", "points_checked", "min_value", "worst_point", "message")
    try:
        found = dpcompare.check_containment(solutions[name].region, solutions[judge])
        values = [getattr(found, key) for key in keys]
    except LimitError as error:
        values = ["undecided", False, 0, None, None, f"The check is past a limit: {error}"]
    return {"region": name, "against": judge, **dict(zip(keys, values, strict=True))}


def _notes(problem: Problem, entries: Mapping[str, Entry], rows: list[Entry]) -> list[str]:
    """What the reader must know to take the guarantees for what they are."""
    notes = []
    noise = problem.noise
    if "dp" in entries and _misses_a_proved_size(entries):
        notes.append(
            "The DP's level set is smaller than a proved inner set, or larger than a proved outer "
            "one. Its grid or its inputs are too coarse, so the shares are off too."
        )
    if inner := entries.get("inner"):
        if problem.objective == "first_hit" and "terminal" not in inner["note"]:
            notes.append(
                "The inner set is that of terminal time, which is inner for first hit too."
            )
        other = entries.get("lagrangian", {})
        sizes = [(inner.get(key), other.get(key)) for key in ("volume", "section_area")]
        smaller = any(
            ours is not None and ours < (theirs or 0) * SAME_SIZE for ours, theirs in sizes
        )
        if smaller and "Algorithm 1" not in inner["note"]:
            notes.append("The inner set measures less than Algorithm 1's. Both are proved.")
    if isinstance(noise, Samples) and "dp" in entries:
        count = len(noise.draws)
        notes.append(f"The DP takes the {count:,} logged samples as the whole distribution.")
    if isinstance(noise, Samples) and any(row["settled_by"] == "lagrangian" for row in rows):
        notes.append(f"Each yes from Algorithm 1 holds with confidence {noise.confidence:.10g}.")
    return notes


def _misses_a_proved_size(entries: Mapping[str, Entry]) -> bool:
    inside = [entries.get(name, {}) for name in ("lagrangian", "inner", "bounds")]
    for key in ("volume", "section_area"):
        if (estimate := entries["dp"].get(key)) is not None:
            least = max(entry.get(key) or 0.0 for entry in inside)
            around = (
                entries.get("outer", {}).get(key),
                entries.get("bounds", {}).get(f"{key}_upper"),
            )
            most = min((size for size in around if size is not None), default=math.inf)
            if not least * (1 - SIZE_SLACK) <= estimate <= most * (1 + SIZE_SLACK):
                return True
    return False


def _strict(value: Any) -> Any:
    """`value` in the types of strict JSON. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
