"""The ways in which a run can fail, each with its words and with how near a run comes to it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Floats, Ints
from .._formula.graph import variables_in
from .._geometry.polytope import Polytope
from .._model.goal.rules import LOST
from .._model.goal.task import parse_task
from .._model.labels import label, state_names
from .._model.problem import Problem
from .._model.sets.periodic import unrolled
from .._model.sets.state_set import Piece, StateSet
from .._simulation.ruler import Ruler
from .risk_runs import Runs


@dataclass(frozen=True, eq=False)
class Way:
    """One limit, obstacle or goal. One with no `words` is only a hint of where to search.

    It `is_stepwise` if each step has a margin of its own, and not if a whole run has just one.
    """

    words: str
    measure: Callable[[Runs], Floats]
    is_stepwise: bool = True

    def margins(self, runs: Runs) -> Floats:
        """For each step and run: negative if it fails this way, and infinite if it cannot."""
        with np.errstate(all="ignore"):
            found = self.measure(runs)
        found[np.arange(len(found))[:, None] > runs.ends] = np.inf
        return found


def ways_of(problem: Problem) -> list[Way]:
    """Each face of the safe set, each obstacle, and each way to miss the target or the task."""
    ways = _Ways(problem)
    return [*ways.limits(), *ways.obstacles(), *ways.goal()]


class _Ways:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._ruler, self._last = problem, Ruler(problem), int(problem.horizon)
        self._names = [label(name) for name in state_names(problem)]
        self._only_safety = problem.target is None and problem.task is None

    def limits(self) -> Iterator[Way]:
        """The faces of a safe set that changes are matched by their order."""
        steps: dict[StateSet, list[int]] = {}
        for step in range(self._last + self._only_safety):
            steps.setdefault(self._problem.safe_set(step), []).append(step)
        faces = [(self._faces(safe.pieces[0]), at) for safe, at in steps.items()]
        for index in range(max(len(each) for each, _ in faces)):
            parts = [(each[index], at) for each, at in faces if index < len(each)]
            words = self._words([face for face, _ in parts]) or f"limit {index + 1} of the safe set"
            yield Way(words, partial(self._to_limit, parts))

    def obstacles(self) -> Iterator[Way]:
        for index, (region, first, last) in enumerate(self._problem.obstacles):
            steps = slice(int(first), int(min(last, self._last)) + 1)
            whole = unrolled(region, self._problem.periods)
            yield Way(f"obstacle {index + 1}", partial(self._to_obstacle, whole, steps))

    def goal(self) -> Iterator[Way]:
        problem = self._problem
        if self._only_safety:
            return
        names = parse_task(problem.task, problem.region_sets)[1] if problem.task else []
        regions = problem.goal.rule(self._last).regions[: len(names) if problem.task else 1]
        if problem.task is None and problem.objective == "terminal":
            yield from self._misses(regions[0])
            return
        late = "the task is not done" if problem.task else "the target is not reached"
        yield Way(f"{late} in time", partial(self._time_left, regions), False)
        for region in regions:
            for face in range(_face_count(region)):
                yield Way("", partial(self._to_passing_by, region, face), False)
        for bit, name in enumerate(names):
            inside, outside = (f"the task is broken {at} {label(name)}" for at in ("in", "outside"))
            yield Way(inside, partial(self._to_breach, regions, bit, None))
            for face in range(_face_count(regions[bit])):
                yield Way(outside, partial(self._to_breach, regions, bit, face))

    def _misses(self, target: StateSet) -> Iterator[Way]:
        faces = self._faces(target.pieces[0]) if len(target.pieces) == 1 else []
        for index in range(_face_count(target)):
            side = (
                self._words(faces[index : index + 1]) if len(faces) == _face_count(target) else ""
            )
            words = "missing the target" + f": {side}" * bool(side)
            yield Way(words, partial(self._to_miss, target, index))

    def _faces(self, piece: Piece) -> list[Piece]:
        """A piece for each face and curve, but for the ends of a periodic state's range."""
        A, b = piece.polytope.A, piece.polytope.b
        is_plain = np.array([period is None for period in self._problem.periods])
        kept = A[:, is_plain].any(axis=1) | (np.count_nonzero(A, axis=1) > 1)
        flat = [Piece(Polytope(A[[row]], b[[row]])) for row in np.flatnonzero(kept)]
        return [*flat, *(Piece(Polytope(A[:0], b[:0]), (curve,)) for curve in piece.curves)]

    def _words(self, faces: Sequence[Piece]) -> str:
        """`angle above 1`, for one face over the steps. It is "" if the face turns."""
        sides, limits = set(), set()
        for face in faces:
            if face.curves:
                names = [self._names[axis] for _, axis in sorted(variables_in(face.curves))]
                sides.add(f"{', '.join(names)} beyond")
                limits.add("the curved limit")
                continue
            row = face.polytope.A[0]
            lead = row[np.flatnonzero(row)[0]]
            terms = [
                f"{'-' if size < 0 else '+'} {f'{abs(size):g} '.removeprefix('1 ')}{name}"
                for size, name in zip(row / lead, self._names, strict=True)
                if size
            ]
            sides.add(f"{' '.join(terms)[2:]} {'above' if lead > 0 else 'below'}")
            limits.add(f"{face.polytope.b[0] / lead + 0.0:g}")
        limit = limits.pop() if len(limits) == 1 else "its limit"
        return f"{sides.pop()} {limit}" if len(sides) == 1 else ""

    def _depths(self, region: StateSet, states: Floats, face: int | None = None) -> Floats:
        """The depth in `region`, or behind one face of the piece in which a state is deepest."""
        flat = states.reshape(-1, states.shape[-1])
        if face is None:
            return self._ruler.depths(region, flat).reshape(states.shape[:-1])
        deepest, found = np.full(len(flat), -np.inf), np.full(len(flat), np.inf)
        for piece in region.pieces:
            faces = self._ruler.faces(piece, flat)
            depth = faces.min(axis=0, initial=np.inf)
            found = np.where(depth > deepest, faces[face] if face < len(faces) else np.inf, found)
            deepest = np.fmax(deepest, depth)
        return found.reshape(states.shape[:-1])

    def _to_limit(self, parts: Sequence[tuple[Piece, list[int]]], runs: Runs) -> Floats:
        found = _nowhere(runs)
        for face, steps in parts:
            states = runs.paths[steps].reshape(-1, runs.paths.shape[2])
            found[steps] = self._ruler.faces(face, states).reshape(len(steps), -1)
        if not self._only_safety:  # The state that wins need not be safe.
            found[runs.ends[~runs.failed], ~runs.failed] = np.inf
        return found

    def _to_obstacle(self, region: StateSet, steps: slice, runs: Runs) -> Floats:
        found = _nowhere(runs)
        found[steps] = -self._depths(region, runs.paths[steps])
        return found

    def _to_miss(self, target: StateSet, face: int, runs: Runs) -> Floats:
        found = _nowhere(runs)
        found[-1] = self._depths(target, runs.paths[-1], face)
        return found

    def _time_left(self, regions: Sequence[StateSet], runs: Runs) -> Floats:
        """The steps to spare, with the part of the last one that came after its crossing."""
        found, rows = _nowhere(runs), np.arange(len(runs.ends))
        last_two = runs.paths[[np.maximum(runs.ends - 1, 0), runs.ends], rows]
        part = np.ones(len(rows))
        for before, after in (self._depths(region, last_two) for region in regions):
            part = np.where(before * after < 0, np.minimum(part, after / (after - before)), part)
        late = np.where(runs.ends == self._last, 0.0, np.inf)
        found[runs.ends, rows] = np.where(runs.failed, late, self._last - runs.ends + part)
        return found

    def _to_passing_by(self, region: StateSet, face: int, runs: Runs) -> Floats:
        """The depth behind a face when the run is deepest in the region, or nearest to it."""
        found, rows = _nowhere(runs), np.arange(len(runs.ends))
        steps = self._depths(region, runs.paths).argmax(axis=0)
        found[steps, rows] = self._depths(region, runs.paths[steps, rows], face)
        return found

    def _to_breach(
        self, regions: Sequence[StateSet], bit: int, face: int | None, runs: Runs
    ) -> Floats:
        """The way out of a region by a face, or else into it, where that would end the task."""
        table = self._problem.goal.rule(0).table[:, 1 << len(regions) :]  # Safe, and no obstacle.
        depths = [self._depths(region, runs.paths) for region in regions]
        columns: Ints = np.sum([(each >= 0) << at for at, each in enumerate(depths)], axis=0)
        modes = np.zeros_like(columns)
        for step in range(self._last):
            modes[step + 1] = np.maximum(table[modes[step], columns[step]], 0)
        inside, outside = (
            table[modes, c] == LOST for c in (columns | 1 << bit, columns & ~(1 << bit))
        )
        if face is None:
            found = np.where(inside & ~outside, -depths[bit], np.inf)
        else:
            found = np.where(
                outside & ~inside, self._depths(regions[bit], runs.paths, face), np.inf
            )
        # The blame goes first to an edge that the run has just crossed.
        found[1:][(found[1:] < 0) & (depths[bit][1:] * depths[bit][:-1] > 0)] = 0.0
        return found


def _nowhere(runs: Runs) -> Floats:
    return np.full(runs.paths.shape[:2], np.inf)


def _face_count(region: StateSet) -> int:
    return max((len(each.polytope.b) + len(each.curves) for each in region.pieces), default=0)
