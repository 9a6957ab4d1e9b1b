"""A linear problem with Gaussian noise, as constraints on the whole trajectory, in plain units.

States and inputs are moved and scaled, so that no result depends on the user's units. With
`y[k] = (x[k], u[k])`, the problem is then `x[k+1] = maps[k] y[k] + drifts[k] + factor ξ[k]` for
standard normal `ξ[k]`, and a run succeeds if `rows[k] y[k] ≤ limits[k]` for k = 0 to N.
Uncertain values add `pushes[k] d[k]` to a step, where each entry of `d[k]` is from −1 to 1.
"""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints, as_floats
from ..._errors import ProblemError
from ..._geometry.polytope import Polytope
from ..._model.problem import Problem
from .input_frame import InputFrame
from .linear_problem import LinearProblem, linear_outputs
from .loop import Filter, Loop, kalman_gains
from .margins import VAST
from .outline import tour

# A set that is this many times wider than the inputs can move the state is no guide to scale.
WIDEST = 1e4
# A set that is thinner than this share of its distance from 0 is no guide either.
THINNEST = 1e-12
# About this many steps at the start and at the end of the horizon are each in a group of their own.
LONE_FIRST_STEPS, LONE_LAST_STEPS = 6, 1.5
# Directions are chosen among the normals and this many blends for each one wanted. A blend counts
# as this much nearer to those chosen than it is, so that the normals themselves go first.
BLENDS, BLEND_WORTH = 4, 0.25
# Directions closer than this are one, and a normal shorter than this is none.
SAME_DIRECTION = 1e-9


class _Constraints(NamedTuple):
    rows: list[Floats]
    limits: list[Floats]
    on_state: Bools


class Trajectory:
    """The scaled problem. The user's state is `origin + units * x`.

    Each step lists the rows of its safe set, or of the target, and then those of the input set.
    Every row has length 1. Quantities with one entry per constraint run through the steps in order.
    `saved` is the result of `to_arrays`, and fixes all that would otherwise be chosen.
    """

    def __init__(self, problem: Problem, saved: Mapping[str, Any] | None = None) -> None:
        self.problem, self.linear = problem, LinearProblem.of(problem)
        systems, _, allowed, noise, pushes = self.linear
        self.horizon, self.states = len(systems), problem.dimension
        if saved is None:
            frame = InputFrame.of(allowed)
            origin, units = _coordinates(self.linear, frame)
        else:
            frame = InputFrame.from_arrays(saved)
            origin, units = (as_floats(saved[key], key) for key in ("origin", "units"))
        self.inputs, self.origin, self.units = frame, origin, units
        self.width = self.states + frame.rank
        self.factor = noise.factor / units[:, None]
        self.pushes = [each / units[:, None] for each in pushes]
        self.maps = [np.hstack([s.A * units, s.B @ frame.axes]) / units[:, None] for s in systems]
        drifts = [s.A @ origin - origin + s.B @ frame.center + s.offset for s in systems]
        self.drifts = (np.array(drifts) + noise.mean) / units
        self._given = self._list_constraints() if saved is None else self._read_constraints(saved)
        self._constrain(*self._given)
        self._filter_gains = saved["filter_gains"] if saved and problem.measuring else None
        # The constraints that the start alone decides, and the user's states that keep them.
        self.on_start = self.on_state & (self.steps == 0)
        self.starts = first = self.linear.sets[0]
        if problem.measuring and (unsure := problem.measuring.start_deviations > 0).any():
            sure = ~first.A[:, unsure].any(axis=1)
            self.starts = Polytope(first.A[sure], first.b[sure])
            self.on_start[self.at(0)] &= ~self.rows[0][:, : self.states][:, unsure].any(axis=1)
        # The deviation that a constraint has beyond that of its step's state and input.
        self.own_noise = np.zeros(len(self.limit))

    def _list_constraints(self) -> _Constraints:
        frame, units, origin = self.inputs, self.units, self.origin
        scaled = cache(lambda each: unit_rows(each.A * units, each.b - each.A @ origin))
        every_row, limits, on_state = [], [], []
        for step, (A, b) in enumerate(map(scaled, self.linear.sets)):
            count = len(frame.b) if step < self.horizon else 0
            rows = np.zeros((len(b) + count, self.width))
            rows[: len(b), : self.states], rows[len(b) :, self.states :] = A, frame.A[:count]
            every_row.append(rows)
            limits.append(np.concatenate([b, frame.b[:count]]))
            on_state.append(np.arange(len(rows)) < len(b))
        return _Constraints(every_row, limits, np.concatenate(on_state))

    def _read_constraints(self, saved: Mapping[str, Any]) -> _Constraints:
        rows, limit = as_floats(saved["rows"], "rows"), as_floats(saved["limit"], "limit")
        counts, on_state = saved["row_counts"], np.asarray(saved["on_state"], np.bool_)
        total = int(counts.sum())
        shapes = rows.shape, limit.shape, on_state.shape, counts.shape
        if shapes != ((total, self.width), (total,), (total,), (self.horizon + 1,)):
            raise ProblemError("the saved inner set does not fit its problem")
        ends = counts.cumsum()[:-1]
        return _Constraints(np.split(rows, ends), np.split(limit, ends), on_state)

    def _constrain(self, rows: list[Floats], limits: list[Floats], on_state: Bools) -> None:
        self.rows, self.limits, self.on_state = rows, limits, on_state
        self.steps = np.repeat(np.arange(self.horizon + 1), [len(b) for b in limits])
        self.firsts = np.searchsorted(self.steps, np.arange(self.horizon + 2))
        self.limit = np.concatenate(limits)

    def restated(
        self, rows: list[Floats], limits: list[Floats], sources: Ints, own_noise: Floats
    ) -> "Trajectory":
        """The same system with other constraints, each of which stands for one of `sources`."""
        other = Trajectory(self.problem, self.to_arrays())
        other._constrain(rows, limits, self.on_state[sources])
        other.on_start, other.own_noise = self.on_start[sources], own_noise
        other.magnitudes = self.magnitudes[sources]
        return other

    def to_arrays(self) -> dict[str, Any]:
        """What was chosen, for a saved run, with the constraints before any were restated.

        Saved backoffs mean something only beside the very rows that they were proved for.
        """
        rows, limits, on_state = self._given
        arrays = {"rows": np.vstack(rows), "limit": np.concatenate(limits), "on_state": on_state}
        arrays["row_counts"] = np.array([len(each) for each in limits])
        if self.loop.filter:
            arrays["filter_gains"] = self.loop.filter.gains
        return arrays | {"origin": self.origin, "units": self.units} | self.inputs.to_arrays()

    @cached_property
    def loop(self) -> Loop:
        """How runs stray from a plan. Any sensors must be linear."""
        return Loop(self.maps, self.factor, self.pushes, self._filter())

    def _filter(self) -> Filter | None:
        if (sensors := self.problem.measuring) is None:
            return None
        outputs = linear_outputs(self.problem)
        assert outputs is not None
        rows, noise = outputs[:, :-1] * self.units, np.diag(sensors.deviations)
        start = np.diag(sensors.start_deviations / self.units)
        if self._filter_gains is None:
            # The filter takes uncertain values for noise, or it would trust the model too much.
            sources = [np.hstack([self.factor, each]) for each in self.pushes]
            return Filter(rows, noise, start, kalman_gains(self.maps, sources, rows, noise, start))
        gains = as_floats(self._filter_gains, "filter_gains")
        if gains.shape != (self.horizon + 1, *rows.T.shape):
            raise ProblemError("the saved inner set does not fit its problem")
        return Filter(rows, noise, start, gains)

    def scaled(self, points: Floats) -> Floats:
        """The user's states in these coordinates."""
        return (points - self.origin) / self.units

    def at(self, step: int) -> slice:
        """Where the constraints of `step` stand among all of them."""
        return slice(self.firsts[step], self.firsts[step + 1])

    def terms(self, sizes: Floats) -> Floats:
        """The size of all that is added up to give each step's state, in the user's coordinates.

        Rounding is a share of it. `sizes[k]` bounds the entries of `y[k]`, and the result is in
        scaled units, with a row for each of the steps 0 to N. Both may have a batch's axis first.
        """
        states = np.abs(self.origin) + self.units * sizes[..., : self.states]
        inputs = np.abs(self.inputs.center) + sizes[..., self.states :] @ np.abs(self.inputs.axes).T
        terms = states.copy()
        for steps in self._alike_steps:
            system = self.linear.systems[steps[0]]
            terms[..., steps + 1, :] += states[..., steps, :] @ np.abs(system.A).T
            terms[..., steps + 1, :] += inputs[..., steps, :] @ np.abs(system.B).T + np.abs(
                system.offset
            )
        terms[..., 1:, :] += np.abs(self.linear.noise.mean)
        return np.asarray(terms / self.units)

    @cached_property
    def _alike_steps(self) -> list[Ints]:
        """The steps of each distinct system."""
        steps: dict[object, list[int]] = {}
        for step in range(self.horizon):
            steps.setdefault(self.problem.system_at(step), []).append(step)
        return [np.array(each) for each in steps.values()]

    def reach(self) -> Floats:
        """About how large each entry of `y[k]` gets, in runs that start nearby and succeed."""
        root, sizes = np.eye(self.states), np.ones((self.horizon + 1, self.width))
        for step, (step_map, drift) in enumerate(zip(self.maps, self.drifts, strict=True), 1):
            A, B = np.hsplit(step_map, [self.states])
            root = np.column_stack([A @ root, B, drift, self.factor, self.pushes[step - 1]])
            root = np.asarray(np.linalg.qr(root.T.clip(-VAST, VAST), mode="r")).T
            limits = np.abs(self.linear.sets[step].bounds - self.origin).max(axis=0) / self.units
            sizes[step, : self.states] = np.minimum(np.linalg.norm(root, axis=1), limits)
        return sizes

    @cached_property
    def groups(self) -> Ints:
        """A label for each constraint, which it shares with the same row of steps near its own.

        Steps near either end of the horizon stand alone. Between them, runs of steps grow longer.
        """
        steps = np.arange(self.horizon + 1)
        runs = [np.floor(LONE_FIRST_STEPS * np.log1p(steps))]
        runs.append(np.floor(LONE_LAST_STEPS * np.log1p(steps[::-1])))
        changes = np.append(False, np.diff(runs).any(axis=0))
        changes[1:] |= np.diff(np.diff(self.firsts)) != 0
        places = np.arange(len(self.steps)) - self.firsts[self.steps]
        labels: Ints = np.cumsum(changes)[self.steps] * len(places) + places
        return labels

    @cached_property
    def constraints(self) -> Any:
        """The sparse matrix `C` of `C y ≤ limit`, where `y` stacks `y[0]` to `y[N]`."""
        from scipy import sparse

        matrix = sparse.csr_array(sparse.block_diag(self.rows))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def magnitudes(self) -> Any:
        """A sparse matrix from errors in `y` to the most that they move each constraint."""
        return abs(self.constraints)

    @cached_property
    def dynamics(self) -> Any:
        """The sparse matrix `D` of the noise-free dynamics `D y = drifts`."""
        from scipy import sparse

        ahead = sparse.kron(sparse.eye(self.horizon, self.horizon + 1, k=1), self._picker)
        matrix = sparse.csr_array(ahead - sparse.block_diag([*self.maps, self._picker[:0]]))
        matrix.eliminate_zeros()
        return matrix

    @property
    def _picker(self) -> Floats:
        return np.eye(self.states, self.width)

    def probes(self, count: int) -> Floats:
        """Up to `count` unit directions, far apart, in which the set of good starts is bounded.

        Each is a state constraint's normal carried back to step 0, or a blend of two of them.
        That is roughly how the facets and edges of the set lie.
        """
        carried, normals = np.eye(self.states), []
        for step, rows in enumerate(self.rows):
            normals.append(rows[self.on_state[self.at(step)], : self.states] @ carried)
            if step < self.horizon:
                carried = self.maps[step][:, : self.states] @ carried
                carried /= np.abs(carried).max() or 1.0
        pool = _directions(np.vstack(normals))
        if not len(pool):
            return pool
        rng = np.random.default_rng(0)
        first, second = pool[rng.integers(len(pool), size=(2, BLENDS * count))]
        blends = first + np.exp(rng.standard_normal((BLENDS * count, 1))) * second
        singles, pool = len(pool), np.vstack([pool, _directions(blends)])
        worth = np.where(np.arange(len(pool)) < singles, 1.0, BLEND_WORTH)
        distances, chosen = np.full(len(pool), 2.0), [singles - 1]
        while len(chosen) < count:
            distances = np.minimum(distances, worth * (1 - pool @ pool[chosen[-1]]))
            if distances.max() < SAME_DIRECTION:
                break
            chosen.append(int(distances.argmax()))
        return pool[chosen][tour(pool[chosen])]


def _coordinates(problem: LinearProblem, frame: InputFrame) -> tuple[Floats, Floats]:
    """An origin near the sets, and a length on each axis that is typical of the problem."""
    systems, sets, _, noise, pushes = problem
    origin, narrowest = np.zeros(noise.dimension), np.full(noise.dimension, np.inf)
    widest = np.zeros(noise.dimension)
    for each in dict.fromkeys([sets[0], sets[-2], sets[-1]]):
        if not each.is_empty:
            lower, upper = each.bounds
            origin, radius = np.clip(origin, lower, upper), (upper - lower) / 2
            wide = radius > THINNEST * np.abs(origin)
            narrowest = np.where(wide, np.minimum(narrowest, radius), narrowest)
            widest = np.maximum(widest, radius * wide)
    # How far one step's input and noise move each axis, once they have reached it.
    pushed = np.max([np.abs(s.B @ frame.axes).sum(axis=1) for s in systems], axis=0)
    coupling = np.abs(systems[0].A)
    disturbed = noise.deviations + np.abs(pushes).sum(axis=2).max(axis=0)
    moved = _spread(np.maximum(pushed, disturbed), coupling)
    felt = np.where(widest > 0, np.minimum(moved, widest), moved)
    units = np.maximum(np.where(narrowest < np.inf, narrowest, 0), felt)
    units = np.where(pushed > 0, np.minimum(units, WIDEST * moved), units)
    units = _spread(units, coupling)
    return origin, np.where(units > 0, units, 1.0)


def _spread(lengths: Floats, coupling: Floats) -> Floats:
    """Give each axis that has no length the one that the dynamics carry over from the others."""
    while True:
        filled = np.where(lengths > 0, lengths, coupling @ lengths)
        if np.count_nonzero(filled) == np.count_nonzero(lengths):
            return filled
        lengths = filled


def unit_rows(A: Floats, b: Floats) -> tuple[Floats, Floats]:
    """`A x ≤ b` with rows of length 1, and only the tightest of those that repeat."""
    lengths = np.linalg.norm(A, axis=1)
    kept = (lengths > 0) | (b < 0)
    lengths = np.where(lengths > 0, lengths, -b)[kept]
    A, b = A[kept] / lengths[:, None], b[kept] / lengths
    order = np.argsort(b, kind="stable")
    _, firsts = np.unique(np.round(A[order], 14) + 0.0, axis=0, return_index=True)
    kept = np.sort(order[firsts])
    return A[kept], b[kept]


def _directions(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1)
    unit: Floats = vectors[lengths > SAME_DIRECTION] / lengths[lengths > SAME_DIRECTION, None]
    return unit
