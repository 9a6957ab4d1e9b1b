"""The problem's own sets, as every picture names them."""

import math
from dataclasses import dataclass

import numpy as np

from .._geometry.polytope import Polytope
from .._model.labels import label
from .._model.problem import Problem
from .._model.sets.periodic import unrolled
from .._model.sets.state_set import Piece, StateSet


@dataclass(frozen=True, eq=False)
class Landmark:
    """A set of the problem's own. `role` is "safe", "target", "avoid", "timed" or "region".

    `tag` is to be written on the set, which is there from the first of `steps` to the last. A
    region's `number` gives it a look of its own.
    """

    role: str
    title: str
    pieces: list[Piece]
    tag: str = ""
    steps: tuple[float, float] = (0, math.inf)
    number: int = 0


def landmarks(problem: Problem, step: int = 0) -> list[Landmark]:
    """The safe set at `step`, the target or the task's regions, and all the obstacles."""
    safe, target = problem.safe_set(step), problem.target_set
    title = f"Safe set at step {step}" if isinstance(problem.safe, tuple) else "Safe set"
    is_target = problem.target is not None and _same(safe, target)
    found = [Landmark("safe", title + " and target" * is_target, _pieces(problem, safe))]
    if problem.target is not None and not is_target:
        found.append(Landmark("target", "Target", _pieces(problem, target)))
    for number, (name, region) in enumerate(problem.region_sets.items()):
        pieces, tag = _pieces(problem, region), label(name)
        found.append(Landmark("region", f"Region {tag}", pieces, tag, number=number))
    for region, first, last in problem.obstacles:
        pieces = _pieces(problem, region)
        if first == 0 and last >= problem.horizon:
            found.append(Landmark("avoid", "Obstacle", pieces))
        else:
            tag = f"step {first}" if first == last else f"steps {first} to {last}"
            tag = f"from step {first}" if last == math.inf else tag
            found.append(Landmark("timed", "Obstacle at some steps", pieces, tag, (first, last)))
    return found


def _same(one: StateSet, other: StateSet) -> bool:
    return len(one.pieces) == len(other.pieces) and all(
        np.array_equal(ours.polytope.A, theirs.polytope.A)
        and np.array_equal(ours.polytope.b, theirs.polytope.b)
        and ours.curves == theirs.curves
        for ours, theirs in zip(one.pieces, other.pieces, strict=True)
    )


def _pieces(problem: Problem, region: StateSet) -> list[Piece]:
    """The set within the range of each periodic state. What spans the seam shows at both ends."""
    if not any(problem.periods):
        return list(region.pieces)
    once = Polytope.box(*np.transpose([each or (-np.inf, np.inf) for each in problem.periods]))
    copies = unrolled(region, problem.periods).pieces
    pieces = [Piece(copy.polytope.intersect(once), copy.curves) for copy in copies]
    return [piece for piece in pieces if not piece.polytope.is_empty]
