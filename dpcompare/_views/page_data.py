"""A run's sets and probabilities over the whole state space, as the JSON that `report.html` reads.

The page cuts them itself. The problem's sets and the polytopes go as their faces, and an inner set
as points of it. A probability goes as z-scores on a lattice, which are nearly linear across the
set's edge, for a run that goes on. The goal's rule then says exactly where a run has won or lost.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from .._errors import ProblemError
from .._formula.graph import Formula, evaluate, variables_in
from .._geometry.polytope import Polytope
from .._geometry.region import Region
from .._methods.claim import Claim, ConvexClaim, FieldClaim
from .._methods.convex.outline import MAX_OUTLINE_DIMENSION, ImplicitRegion, as_polytope
from .._model.goal.rules import Rule
from .._model.labels import label, state_names
from .._model.sets.state_set import Piece
from .._study.combined_set import CombinedSet
from .._study.result import Entry, Result
from .._study.section import Section
from .._study.sketch import sketched
from .landmarks import landmarks
from .lattices import counts_for, filled, packed, sampled
from .sample_failures import sample_failures
from .sample_runs import LONGEST, sample_legs, sample_starts
from .shapes import Shapes, window_around
from .stages import stages_of
from .viewing import ANSWER, best_claims

if TYPE_CHECKING:
    from .._methods.dp.solution import DPSolution

# Further states stay where the run's section has them.
MOST_STATES = 12
# The nodes of all maps together. Each takes 2.7 bytes, and about one node's work in a solve. So
# they are no more than a share of the solve's own, unless those are very few.
MOST_NODES, FEWEST_NODES, SHARE_OF_SOLVE = 1.6e6, 1.5e5, 0.1
# The nodes of a proved bound, and of all the inequalities that bound sets.
BOUND_NODES, CURVE_NODES = 3e4, 2e5
# The steps that have a map, for one state, two, three and more; and the steps where none has.
MAPPED_STEPS, PLAIN_STEPS = (101, 21, 11, 6), 101
LARGEST_SCORE = 15.0
# A method's polytope with more numbers than this goes as points if it is inner, and loses faces if
# it is outer. Either way it errs on its own side.
MOST_NUMBERS = 40_000
# The numbers of all sample runs together. Each takes about 20 bytes.
RUN_NUMBERS = 100_000
# In each plane through the section's point, an inner set gets a point in this many directions.
DIRECTIONS = 8


class PageData:
    """The data of the page, for a run whose own section is cut in `shapes`.

    Its states are those that the page shows: the axes of `_space`.
    """

    def __init__(self, result: Result, shapes: Shapes) -> None:
        self._result, self._shapes, self._combined = result, shapes, CombinedSet.of(result)
        self._problem, section = result.problem, shapes.section
        (self._dp, claims), window = self._worth_showing(), np.array(shapes.window)
        self._claims = [sketched(claim, self._problem, section, window) for claim in claims]
        # A simulated set is known in the run's own section only.
        most = MOST_STATES if self._claims == claims else len(section.axes)
        best = best_claims(result, with_plans=most == len(section.axes) or not section.fixed)
        self._best = [sketched(claim, self._problem, section, window) for claim in best]
        shown = sorted([*section.axes, *section.fixed][:most])
        self._space = Section(
            tuple(shown), {i: x for i, x in section.fixed.items() if i not in shown}
        )
        self._axes = shown
        self._pieces: dict[Any, tuple[int, Piece]] = {}
        self._rules: dict[Rule, int] = {}

    def _worth_showing(self) -> "tuple[DPSolution | None, list[Claim]]":
        """The DP, for its probabilities, and the sets. A coarse grid only adds to the plans."""
        combined, dp = self._combined, self._combined.dp
        if dp is None or combined.plans is None or combined.has_fine_grid:
            return dp, combined.claims
        assert combined.estimate is not None
        whole = replace(combined.estimate, kind=replace(combined.estimate.kind, title=ANSWER.title))
        return None, [c for c in combined.claims if c.method not in ("dp", "plans")] + [whole]

    def entry(self) -> Entry:
        """All of it, for `json.dumps`."""
        problem, shapes, axes = self._problem, self._shapes, self._axes
        names, units = state_names(problem), problem.state_units or [""] * problem.dimension
        sides = zip(axes, *self._view, self._point, strict=True)
        starts = sample_starts(self._result, shapes, self._space.lift(self._view))
        legs = shapes.legs or sample_legs(self._result, starts)
        steps, most_rows = self._steps(), RUN_NUMBERS // (len(axes) + 1) // max(len(legs), 1)
        rules = [
            {"regions": [self._numbers(each.pieces) for each in rule.regions], "table": rule.table}
            for rule in self._rules
        ]
        return {
            "states": [
                {"name": label(names[i]), "unit": label(units[i]), "range": [low, high], "at": at}
                for i, low, high, at in sides
            ],
            "axes": [axes.index(axis) for axis in shapes.section.axes],
            "pinned": self._space.describe(names),
            "beta": problem.beta,
            "level": self._combined.level,
            "stages": [{"title": each.title, "story": each.story} for each in stages_of(problem)],
            "steps": steps,
            "rules": rules,
            "pieces": [self._piece(piece) for _, piece in self._pieces.values()],
            "sets": [{"kind": claim.kind} | self._sets[claim] for claim in self._sets],
            "legs": [
                {
                    "title": ", ".join(filter(None, [leg.title, leg.mode_title])),
                    "points": leg.points[~(leg.points[:, -1] > LONGEST)][:most_rows, [*axes, -1]],
                }
                for leg in legs
            ],
            "failures": sample_failures(self._result, starts),
            "asked": [
                {"state": problem.wrap(np.array(row["state"]))[axes], "answer": row["answer"]}
                for row in shapes.states
            ],
        }

    @cached_property
    def _sets(self) -> dict[Claim, Entry]:
        """Every set but the DP's, which the steps hold."""
        return {
            claim: self._convex(claim) if isinstance(claim, ConvexClaim) else self._field(claim)
            for claim in [*self._claims, *self._best]
            if claim.method != "dp"
        }

    @cached_property
    def _view(self) -> Floats:
        """The corners of the box that the axes and the sliders span."""
        problem, axes = self._problem, self._axes
        found = [self._point[None], np.array(problem.target_set.bounds)[:, axes]]
        for claim in self._claims:
            if isinstance(claim, FieldClaim):
                found.append(np.array(claim.box)[:, axes])
            elif "points" in (entry := self._sets[claim]):
                found.append(entry["points"])
            elif len(entry["b"]):
                found.append(np.array(Polytope(entry["A"], entry["b"]).bounds))
        walls = np.array(problem.safe_set(0).bounds)[:, axes]
        view = np.array(window_around(np.vstack(found), walls, np.empty((0, len(axes)))))
        for place, axis in enumerate(axes):
            view[:, place] = problem.periods[axis] or view[:, place]
        return view

    @cached_property
    def _point(self) -> Floats:
        """Where the sliders start: on the section, in the middle of a set."""
        shapes = self._shapes
        inside = [
            loop for kind in shapes.sets if kind.side != "around" for loop in shapes.sets[kind]
        ]
        points = max(inside, key=lambda loop: np.ptp(loop, axis=0).prod(), default=shapes.window)
        middle = (np.min(points, axis=0) + np.max(points, axis=0)) / 2
        return shapes.section.lift(middle[None])[0, self._axes]

    def _steps(self) -> list[Entry]:
        problem, dp, size = self._problem, self._dp, len(self._axes)
        last = problem.goal.deadline or 0
        # After step 0, a run's chance also depends on the inputs that its actuator holds.
        is_mapped = dp is not None and self._combined.has_every_step and not problem.actuator
        most = MAPPED_STEPS[min(size, len(MAPPED_STEPS)) - 1] if is_mapped else PLAIN_STEPS
        steps = [*range(0, last, math.ceil(last / (most - 1)) or 1), last]
        marks, entries = landmarks(problem), []
        for step in steps:
            marks = landmarks(problem, step) if isinstance(problem.safe, tuple) else marks
            entry: Entry = {"step": step, "maps": None}
            entry["rule"] = self._rules.setdefault(problem.goal.rule(step), len(self._rules))
            entry["marks"] = [
                {"role": mark.role, "title": mark.title, "tag": mark.tag, "number": mark.number}
                | {"pieces": self._numbers(mark.pieces)}
                | {"present": mark.steps[0] <= step <= mark.steps[1]}
                for mark in marks
            ]
            if is_mapped and step == problem.goal.deadline:
                entry["maps"] = []  # Every run has won or lost.
            elif dp and (is_mapped or not step):
                # The first step is the answer, and gets as many nodes as all the others.
                share = 1 / (2 * (len(steps) - 2) if step else 1 + (is_mapped and last > 1))
                modes = range(problem.goal.modes)
                entry["maps"] = [self._map(dp, step, m, share / len(modes)) for m in modes]
            entries.append(entry)
        return entries

    def _map(self, dp: "DPSolution", step: int, mode: int, share: float) -> Entry:
        solved = math.prod(dp.grid) * (self._problem.goal.deadline or LONGEST)
        nodes = share * float(np.clip(SHARE_OF_SOLVE * solved, FEWEST_NODES, MOST_NODES))
        corners, scores = dp.outlook(step, mode)
        box, counts = corners[:, self._axes], counts_for(nodes, [True] * len(self._axes))
        values = sampled(lambda points: scores(self._space.lift(points)), box, counts)
        return packed(values, box, LARGEST_SCORE, -LARGEST_SCORE)

    def _field(self, claim: Claim) -> Entry:
        from scipy.special import ndtri

        assert isinstance(claim, FieldClaim), claim

        def scores(points: Floats) -> Floats:
            states, values = self._space.lift(points), np.full(len(points), np.nan)
            if (going := self._problem.status(states, 0)[1]).any():
                values[going] = np.clip(ndtri(claim.field(states[going]) * 1.0), -8, 8)
            return values

        box = np.array(claim.box)[:, self._axes]
        values = filled(sampled(scores, box, counts_for(BOUND_NODES, [True] * len(self._axes))))
        return {"level": claim.level, "map": packed(values, box, LARGEST_SCORE, -LARGEST_SCORE)}

    def _convex(self, claim: ConvexClaim) -> Entry:
        region, size = self._space.cut(claim.region), len(self._axes)
        if size <= 2 or region.is_empty:
            return _faces(as_polytope(region))
        if isinstance(region, Polytope) and (
            claim.kind.side == "around" or region.A.size <= MOST_NUMBERS
        ):
            stride = math.ceil(region.A.size / MOST_NUMBERS) or 1
            region = Polytope(region.A[::stride], region.b[::stride])
            # The surface of three states is drawn from corners.
            has_corners = size == 3 and region.is_bounded
            return _faces(region) | ({"corners": region.vertices} if has_corners else {})
        shapes, section = self._shapes, self._shapes.section
        loops = shapes.sets[claim.kind]
        points = [section.lift(loop)[:, self._axes] for loop in loops]
        if isinstance(region, ImplicitRegion) and size <= MAX_OUTLINE_DIMENSION:
            points.append(region.outline.points)
        else:
            points.append(_extremes(region, np.vstack([np.eye(size), -np.eye(size)])))
        if size > 4:
            points += self._in_planes(region, np.vstack(points))
        return {"points": np.vstack(points)}

    def _in_planes(self, region: Region, known: Floats) -> list[Floats]:
        """In many states, a hull is thin in every plane. These points fill those seen first."""
        size, found = region.dimension, []
        widths = np.ptp(np.vstack([known, self._point]), axis=0)
        widths[widths == 0] = 1.0
        turns = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
        planes: list[tuple[int, ...]] = list(combinations(range(size), 2))
        directions = np.column_stack([np.cos(turns), np.sin(turns)])
        if size > MAX_OUTLINE_DIMENSION:
            planes, directions = [(axis,) for axis in range(size)], np.array([[1.0], [-1.0]])
        for plane in planes:
            section = Section(plane, {i: x for i, x in enumerate(self._point) if i not in plane})
            points = _extremes(section.cut(region), directions / widths[list(plane)])
            found.append(section.lift(points))
        return found

    def _numbers(self, pieces: Iterable[Piece]) -> list[int]:
        """Each piece goes once, however many steps and sets share it."""
        keyed = (((p.polytope.A.tobytes(), p.polytope.b.tobytes(), p.curves), p) for p in pieces)
        return [self._pieces.setdefault(key, (len(self._pieces), p))[0] for key, p in keyed]

    def _piece(self, piece: Piece) -> Entry:
        curves = [self._curve(piece, curve) for curve in piece.curves]
        return _faces(as_polytope(self._space.cut(piece.polytope))) | {"curves": curves}

    def _curve(self, piece: Piece, curve: Formula) -> Entry:
        lower, upper = np.clip(np.array(piece.bounds)[:, self._axes], *self._view)
        spare = np.maximum(upper - lower, np.ptp(self._view, axis=0) / 100) / 20
        box = np.array([np.minimum(lower, upper) - spare, upper + spare])
        varies = [("x", axis) in variables_in([curve]) for axis in self._axes]
        nodes = CURVE_NODES / max(10, sum(len(each.curves) for _, each in self._pieces.values()))
        counts = counts_for(nodes / 2 ** varies.count(False), varies)
        values = sampled(lambda points: evaluate([curve], x=self._space.lift(points)), box, counts)
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        limit = 20 * float(np.median(sizes)) if len(sizes) else 1.0
        return packed(values, box, limit, limit)


def _faces(polytope: Polytope) -> Entry:
    matters = polytope.A.any(axis=1) | (polytope.b < 0)
    return {"A": polytope.A[matters], "b": polytope.b[matters]}


def _extremes(region: Region, directions: Floats) -> Floats:
    points = []
    for direction in directions:
        with suppress(ProblemError):  # It is empty, or has no end that way.
            points.append(region.support_point(direction))
    return np.reshape(points, (-1, region.dimension))
