"""What the picture of a finished run holds: which sets, which sample runs and which states."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import ProblemError
from .._methods.claim import FieldClaim, SampledClaim
from .._methods.description import SetKind
from .._methods.table import method_names
from .._study.combined_set import CombinedSet
from .._study.result import Result
from .._study.section import Section, SectionChoice
from .cutting import cut
from .legs import legs_of, title_of
from .shapes import Leg, Shapes

ANSWER = SetKind("answer", "Answer: at least β", "the answer", "estimate")
BEST = SetKind("best", "The best controller's set", "the best controller's set", "beside")
RUNS_DRAWN, RUNS_PER_START = 24, 10


def cut_result(
    result: Result,
    methods: str | Iterable[str] | None = None,
    choice: SectionChoice = None,
    view: ArrayLike | None = None,
) -> Shapes:
    """The sets of `methods` in the chosen section. By default, all of them in the run's own."""
    problem, ran = result.problem, list(result.methods)
    section = Section.from_entry(result.report["section"])
    if choice is not None:
        section = Section.choose(problem, choice)
    names = ["all"] if methods is None else method_names(methods)
    for name in names:
        if name not in (*ran, "all"):
            raise ProblemError(f"methods names {name}, but only {', '.join(ran)} ran")
    chosen = [name for name in ran if {name, "all"} & set(names)]
    claims = [claim for name in chosen for claim in result.solutions[name].claims]
    is_answer = methods is None and result.report["settings"].get("automatic")
    answer = _answer(CombinedSet.of(result)) if is_answer else None
    claims += best_claims(result) if methods is None else []
    return cut(problem, claims, section, view, answer, simulated_legs(result), result.report["at"])


def best_claims(result: Result, with_plans: bool = True) -> list[FieldClaim]:
    """Beside a given controller, the best one's set. Plans are too dear for more than a section."""
    if result.best is None:
        return []
    kept = {
        name: each for name, each in result.best.solutions.items() if with_plans or name != "plans"
    }
    if not (best := replace(CombinedSet.of(result.best), solutions=kept)).claims:
        return []
    claim = best.estimate or best.claims[0]
    box = np.clip(claim.bounds(), *result.problem.safe_set(0).bounds)
    if not np.isfinite(box).all():
        return []
    if answer := _answer(best):
        return [replace(answer, method="best", kind=BEST)]
    return [FieldClaim("best", BEST, best.contains, 0.5, (box[0], box[1]), lambda: np.nan)]


def simulated_legs(result: Result) -> list[Leg]:
    """A few of the runs that were simulated from each start."""
    starts = sum(map(len, result.trajectories.values()))
    each = int(np.clip(RUNS_DRAWN // max(starts, 1), 1, RUNS_PER_START))
    legs = []
    for name, trials in result.trajectories.items():
        title = title_of(name, result)
        legs += legs_of(result.problem, np.concatenate(trials[:, :each]), title)
    return legs


def _answer(combined: CombinedSet) -> FieldClaim | None:
    """The estimate's set, with its edge where simulation has put it."""
    estimate, level = combined.estimate, combined.level
    if not isinstance(estimate, FieldClaim):
        return None
    if level is None or isinstance(estimate, SampledClaim):
        return replace(estimate, kind=ANSWER)

    def field(points: Floats) -> Floats:
        return np.clip(0.5 + combined.margins(points) / 8, 0, 1)

    return replace(estimate, kind=ANSWER, field=field, level=0.5)
