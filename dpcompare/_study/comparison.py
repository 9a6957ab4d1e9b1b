"""Solve one problem with several methods, check them against each other, and write the report."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_points
from .._errors import LimitError, ProblemError
from .._methods.claim import ConvexClaim
from .._methods.solution import Solution
from .._methods.table import METHODS, describe
from .._model.labels import state_names
from .._model.problem import Problem, require_problem
from .automatic import Findings, solve_automatically
from .beside_best import beside_best
from .combined_set import CombinedSet
from .result import FAILING, REPORT_FORMAT, Entry, Result, strict_json
from .risks import add_risks, failures_outside
from .runner import MethodRunner, Watch, add_shares
from .section import Section, SectionChoice
from .settings import Settings
from .sketch import telling_section
from .states import add_trials, answer, settle_by_simulation, stacked
from .survey import survey

# An estimate's size may miss the proved ones by this share before the report remarks on it.
SIZE_SLACK = 0.02
# The states at which the set is surveyed, by whether the run is automatic.
SURVEYED = {False: 4096, True: 20_000}
# The stages that may follow the methods' own, for the share of a run that is done.
LATER_STAGES = 9


@contextmanager
def watching(progress: Callable[[float], None] | None, settings: Settings) -> Iterator[Watch]:
    """Turn the progress of each stage into the share of the whole run, for `progress`."""
    if progress is not None and not callable(progress):
        raise ProblemError("progress must be a function of the share that is done")
    begun: dict[str, float] = {}

    def watch(stage: str, share: float) -> None:
        begun[stage] = max(share, begun.get(stage, 0.0))
        if progress is not None:
            latest = next(reversed(begun.values()))
            progress((len(begun) - 1 + latest) / (len(settings.methods) + LATER_STAGES))

    yield watch
    if progress is not None:
        progress(1.0)


def run_comparison(
    problem: Problem, settings: Settings, at: ArrayLike | None, choice: SectionChoice, watch: Watch
) -> Result:
    """Solve, check, and answer for the states `at`."""
    states = checked_states(problem, settings, at)
    section = Section.choose(problem, choice, off_walls=settings.automatic)

    runner = MethodRunner(problem, settings, section, watch, states)
    if automatic := settings.automatic:
        findings = solve_automatically(runner)
        # The page cannot cut a planned set anywhere else, so this one section has to tell.
        if choice is None and (plans := runner.solutions.get("plans")):
            runner.move_to(section := telling_section(plans.claims[0], problem, section))
    else:
        findings = Findings()
        runner.solve_each(settings.methods)
    skipped = runner.finish()
    solutions, entries = runner.solutions, runner.entries
    combined = CombinedSet(problem, solutions, findings.level, is_rehearsed=findings.is_rehearsed)

    found = survey(combined, SURVEYED[automatic]) | findings.entry
    report: Entry = {"format": REPORT_FORMAT, "answer": found}
    report |= {"problem": _describe(problem), "settings": asdict(settings)}
    report |= {"section": section.entry, "share_of": add_shares(entries), **entries}

    watch("containment", 0.0)
    for claim in combined.on_side("inside"):
        if not isinstance(claim, ConvexClaim) or (automatic and claim.method != "lagrangian"):
            continue
        if problem.actuator or problem.hidden.names or problem.measuring:
            continue  # The check simulates a plain plant.
        if check := _containment(claim, solutions, not automatic):
            entries[claim.method]["containment"] = check
            report.setdefault("containment", check)

    watch("states", 0.0)
    report["at"] = answer(combined, states) if len(states) else []
    if automatic or {"plans", "estimator"} & solutions.keys():
        settle_by_simulation(combined, report["at"], settings)
    trajectories = {}
    if settings.runs is not None:
        trajectories = add_trials(combined, report["at"], settings.runs, settings.seed, watch)
    if report["at"]:
        # Programs that choose their own settings do not wait for runs that they did not ask for.
        effort = settings.effort * (automatic or problem.given is not None)
        if failing := add_risks(combined, report["at"], settings.seed, effort, watch):
            trajectories[FAILING] = stacked(failing)
    if problem.given is not None or (automatic and problem.is_closed):
        report["failures"] = failures_outside(combined, settings.seed)
    report |= {"skipped": skipped, "notes": _notes(combined, entries, report["at"])}
    report["handover"] = {}
    chosen: dict[tuple[float, ...], Any] = {}
    is_benched = automatic and not getattr(solutions.get("monte_carlo"), "is_slow", False)
    if is_benched or problem.cost is not None:
        from .handover import Handover

        handover = Handover.of(combined.knowing(report["at"]), report, chosen)
        if handover.cheapest:
            handover.cheapest.add_costs(report["at"], watch)
        watch("the controller", 0.0)
        report["handover"] = handover.entry(report["at"]) if is_benched else {}
    best = None
    if problem.given is not None or problem.measuring:
        solve = partial(_best_run, replace(settings, runs=None), states, choice, watch)
        best, report["best"] = beside_best(combined, found["share"], solve, settings.seed)
    methods = describe(solutions)
    return Result(problem, solutions, methods, strict_json(report), trajectories, best, chosen)


def _best_run(
    settings: Settings, at: Floats, choice: SectionChoice, watch: Watch, problem: Problem
) -> Result:
    """The same run for the freer problem. Its progress counts as one stage."""
    settings = replace(settings, required=())
    if settings.methods == ("estimator",):
        settings = Settings.checked(
            effort=settings.effort, seed=settings.seed, threads=settings.threads
        )
    return run_comparison(problem, settings, at, choice, lambda *_: watch("the best controller", 0))


def checked_states(problem: Problem, settings: Settings, at: ArrayLike | None) -> Floats:
    """The states of `at`, if they suit the problem and the settings."""
    require_problem(problem)
    states, _ = as_points([] if at is None else at, problem.dimension, "at")
    methods = [METHODS[name] for name in settings.methods]
    if settings.gap_at is not None and not len(states):
        raise ProblemError("gap_at is the gap at single states: give them with at")
    if settings.runs is not None:
        if not len(states):
            raise ProblemError("a simulation needs states to start from: give them with at")
        if problem.given is None and all(method.controller_rank is None for method in methods):
            raise ProblemError(
                f"a simulation needs a controller, and {', '.join(settings.methods)} has none: "
                "add a method"
            )
        if not settings.keep and any("keep" in method.options for method in methods):
            raise ProblemError(
                "a simulation needs the DP's policy at every step, which keep=False (--lean) drops"
            )
    return states


def _describe(problem: Problem) -> Entry:
    return {
        "name": problem.name,
        "states": problem.dimension,
        "inputs": problem.input_set.dimension,
        "input_names": list(problem.input_names),
        "state_names": state_names(problem),
        "state_units": list(problem.state_units or [""] * problem.dimension),
        "safe_box": np.transpose(problem.safe_set(0).bounds),
        "linear": problem.is_linear,
        "time_varying": "time_varying" in problem.features,
        "reading": _reading(problem),
        "features": sorted(problem.features),
        "periodic": [axis for axis, period in enumerate(problem.periods) if period],
        "task": getattr(problem, "task", None),
        "noise": problem.noise.kind,
        "noise_words": problem.noise.words,
        "logged": problem.noise.confidence < 1,
        "obstacles": len(problem.avoid),
        "controller": "a function" if callable(problem.controller) else problem.controller,
        **_plant(problem),
        **({} if problem.cost is None else {"cost": problem.cost}),
        "objective": problem.objective,
        "horizon": problem.horizon,
        "beta": problem.beta,
    }


def _plant(problem: Problem) -> Entry:
    """Whatever the problem states of hidden values, an actuator and sensors."""
    hidden, actuator = problem.hidden, problem.actuator
    found: Entry = {"uncertain": dict(zip(hidden.names, hidden.ranges.tolist(), strict=False))}
    found |= {"random": list(hidden.names[hidden.uncertain :]), "sensors": problem.sensors}
    if actuator:
        rate = [] if actuator.rate is None else actuator.rate.tolist()
        found |= {"delay": actuator.delay, "rate": rate, "initial": actuator.initial.tolist()}
    return {key: value for key, value in found.items() if value}


def _reading(problem: Problem) -> str:
    first, *others = dict.fromkeys(system.reading for system in problem.systems)
    if len(others) > 1:
        return f"{first} at step 0, and in {len(others)} other ways at later steps"
    return ", and at other steps ".join([first, *others])


def _containment(
    claim: ConvexClaim, solutions: Mapping[str, Solution], advise: bool
) -> Entry | None:
    """Whether an inner set lies in the level set, by the surest judge that can say."""
    ranks = {name: METHODS[name].judge_rank for name in solutions}
    first = None
    for _, judge in sorted((rank, name) for name, rank in ranks.items() if rank is not None):
        check = _check(claim, judge, solutions[judge], advise)
        if check["verdict"] != "undecided":
            if first:
                check["message"] += " The proved bounds are too far apart to say."
            return check
        first = first or check
    return first


def _check(claim: ConvexClaim, judge: str, solution: Any, advise: bool) -> Entry:
    from .containment import containment

    keys = ("verdict", "certified", "points_checked", "min_value", "worst_point", "message")
    try:
        found = containment(claim.region, solution, advise)
        values = [getattr(found, key) for key in keys]
    except LimitError as error:
        values = ["undecided", False, 0, None, None, f"The check is past a limit: {error}"]
    return {"region": claim.method, "against": judge, **dict(zip(keys, values, strict=True))}


def _notes(combined: CombinedSet, entries: Mapping[str, Entry], rows: list[Entry]) -> list[str]:
    """What the reader must know to take the guarantees for what they are."""
    noise, notes = combined.problem.noise, []
    for claim in combined.on_side("estimate") if combined.estimate else ():
        if _misses_a_proved_size(combined, entries, entries[claim.method]):
            noun = claim.kind.noun
            notes.append(
                f"{noun[0].upper()}{noun[1:]} is smaller than a proved inner set, or larger than a "
                "proved outer one. Its grid or its inputs are too coarse, so the shares in the "
                "table are off too. The answer keeps to the proofs."
            )
        notes.append(noise.estimate_caveat)
    for name in entries:
        if noise.confidence < 1 and any(row["settled_by"] == name for row in rows):
            title = METHODS[name].about.title
            notes.append(f"Each yes from {title} holds with confidence {noise.confidence:.10g}.")
    return list(filter(None, notes))


def _misses_a_proved_size(
    combined: CombinedSet, entries: Mapping[str, Entry], estimate: Entry
) -> bool:
    for key in ("volume", "section_area"):
        inside, around = (
            [
                size
                for claim in claims
                if (size := entries[claim.method].get(key + claim.kind.suffix)) is not None
            ]
            for claims in (combined.on_side("inside"), combined.on_side("around"))
        )
        least, most = max(inside, default=0.0), min(around, default=math.inf)
        size = estimate.get(key)
        if size is not None and not least * (1 - SIZE_SLACK) <= size <= most * (1 + SIZE_SLACK):
            return True
    return False
