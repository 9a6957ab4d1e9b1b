"""How large the run's set is, and how far it reaches in each state, from evenly spread states."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, spread_points
from .._errors import LimitError
from .._geometry.polytope import Polytope
from .._methods.claim import Claim, ConvexClaim, SampledClaim
from .._model.problem import Problem
from .combined_set import CombinedSet
from .result import Entry

# Past this many states, hardly any point of a box lies in a convex set inside it.
MOST_AXES_SAMPLED = 10
# Each axis's range takes two linear programs for each convex set.
MOST_AXES_RANGED = 24
# Up to this many states, a set without facets answers a batch from its hull. Beyond, each state
# may take a linear program, and this many times fewer are asked about.
HULL_AXES, FEWER = 4, 10
# The ends of a range are pushed out by rounds of this many states, in boxes that shrink.
NUDGES, NUDGE_SIZES = 48, (0.1, 0.05, 0.02, 0.005)
# A simulated set gets a nudge for each axis and this many affordable states. Its edge is dear.
STATES_PER_NUDGE = 100
# The states at which inner and outer sets are compared.
COMPARED = 2000

Box = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Sample:
    """Evenly spread safe states in `box`. Each stands for the volume `cell`."""

    points: Floats
    cell: float
    box: Box

    @classmethod
    def of(cls, problem: Problem, box: Box, count: int) -> "Sample | None":
        """The safe ones of `count` states, or None if the safe part of `box` is unbounded."""
        safe = problem.safe_set(0)
        lower, upper = np.maximum(box[0], safe.bounds[0]), np.minimum(box[1], safe.bounds[1])
        if (lower > upper).any():
            return cls(np.empty((0, problem.dimension)), 0.0, (lower, upper))
        if not np.isfinite([lower, upper]).all():
            return None
        points = lower + spread_points(count, problem.dimension) * (upper - lower)
        cell = math.prod((upper - lower).tolist()) / count
        return cls(points[safe.contains(points)], cell, (lower, upper))


def survey(combined: CombinedSet, count: int) -> Entry:
    """The set's volume, its share of the safe set, its ranges, and what is proved of its share."""
    problem, inside = combined.problem, combined.on_side("inside")
    own, is_sampled = [*inside, *combined.estimates], isinstance(combined.estimate, SampledClaim)
    entry: Entry = dict.fromkeys(
        ("volume", "share", "proved_share", "proved_share_upper", "ranges")
    )
    entry |= {"basis": list(dict.fromkeys(claim.method for claim in own)), "states_sampled": 0}
    is_too_large = problem.dimension > MOST_AXES_RANGED and not is_sampled
    if is_too_large or not (own or combined.on_side("around")):
        return entry
    boxes = {claim: claim.bounds() for claim in [*own, *combined.on_side("around")]}
    corners = [boxes[claim] for claim in inside if isinstance(claim, ConvexClaim)]
    if problem.dimension > HULL_AXES and any(map(_has_no_facets, own)):
        count //= FEWER
    planned, nudges = count, NUDGES
    if isinstance(combined.estimate, SampledClaim):
        count = combined.estimate.affordable(count)
        nudges = min(NUDGES, count // (STATES_PER_NUDGE * problem.dimension))
    elif combined.dp and combined.estimate:
        count = combined.dp.affordable(count)
    sample = None
    if problem.dimension <= MOST_AXES_SAMPLED or is_sampled:
        sample = Sample.of(problem, _hull(list(boxes.values())), count)
    if sample is not None:
        possible = sample.points[combined.possible(sample.points)]
        proved = combined.proved(possible)
        held = proved | combined.estimated(possible)
        whole = _safe_volume(problem, planned)
        counts = {"share": held.sum() if own else None}
        counts |= {"proved_share": proved.sum() if inside else None}
        counts |= {"proved_share_upper": len(possible) if combined.on_side("around") else None}
        for key, number in counts.items():
            if number is not None and 0 < whole < math.inf:
                entry[key] = min(float(number * sample.cell / whole), 1.0)
        entry |= {"volume": float(held.sum() * sample.cell) if own else None}
        entry |= {"states_sampled": count}
        if is_sampled and entry["share"] is not None:
            part = (held.sum() + 1) / (count + 2)
            entry["share_error"] = math.sqrt(part * (1 - part) * count) * sample.cell / whole
        if held.any() and len(corners) < len(own):
            corners.append(_reach(combined, possible[held], sample.box, nudges))
    elif len(corners) < len(own):
        return entry
    lower, upper = _hull(corners) if corners else (np.inf, -np.inf)
    if own:
        entry["ranges"] = np.column_stack([lower, upper]) if np.all(lower <= upper) else []
    return entry


def open_share(combined: CombinedSet) -> float:
    """The share of the proved outer sets that the proved inner ones leave. It is 1 without both."""
    around, problem = combined.on_side("around"), combined.problem
    if not around or problem.dimension > MOST_AXES_SAMPLED:
        return 1.0
    count = COMPARED // (FEWER if problem.dimension > HULL_AXES else 1)
    sample = Sample.of(problem, around[0].bounds(), count)
    if sample is None or not sample.cell:
        return float(sample is None)  # An empty outer set leaves nothing open.
    undecided, proved = combined.open_among(sample.points)
    return len(undecided) / (len(undecided) + proved) if proved else 1.0


def _has_no_facets(claim: Claim) -> bool:
    return isinstance(claim, ConvexClaim) and not isinstance(claim.region, Polytope)


def _hull(boxes: list[Box]) -> Box:
    return np.min([box[0] for box in boxes], axis=0), np.max([box[1] for box in boxes], axis=0)


def _safe_volume(problem: Problem, count: int) -> float:
    safe = problem.safe_set(0)
    if (polytope := safe.polytope) and (polytope.is_box or problem.dimension <= HULL_AXES):
        try:
            return polytope.volume
        except LimitError:
            pass
    sample = Sample.of(problem, safe.bounds, FEWER * count)
    return math.inf if sample is None else len(sample.points) * sample.cell


def _reach(combined: CombinedSet, held: Floats, box: Box, nudges: int) -> Box:
    """The box around the set. Each side's farthest state is nudged outward while it stays in."""
    n, safe = held.shape[1], combined.problem.safe_set(0)
    moves = (2 * spread_points(nudges, n) - 1) * (box[1] - box[0])

    def inside(points: Floats) -> Bools:
        found: Bools = safe.contains(points) & combined.possible(points)
        found[found] = combined.estimated(points[found])
        return found

    for size in NUDGE_SIZES:
        held = held[np.concatenate([held.argmin(axis=0), held.argmax(axis=0)])]
        tried = np.clip((held[:, None] + size * moves).reshape(-1, n), *box)
        held = np.vstack([held, tried[inside(tried)]])
    return held.min(axis=0), held.max(axis=0)
