"""A linear problem with Gaussian noise, as constraints on the whole trajectory, in plain units.

States and inputs are moved and scaled, so that no result depends on the user's units. With
`y[k] = (x[k], u[k])`, the problem is then `x[k+1] = maps[k] y[k] + drifts[k] + factor ξ[k]` for
standard normal `ξ[k]`, and a run succeeds if `rows[k] y[k] ≤ limits[k]` for k = 0 to N.
"""

from functools import cache, cached_property
from typing import Any, cast

import numpy as np

from ..._arrays import Floats, Ints
from ..._errors import LimitError, NotApplicableError
from ..._geometry.polytope import Polytope
from ..._model.dynamics import LinearSystem
from ..._model.noise import Gaussian
from ..._model.problem import Problem, require_problem
from .input_frame import InputFrame
from .outline import tour

# Past these sizes a solve takes many minutes.
MAX_ROWS = {"inner": 10_000, "outer": 25_000}
MAX_ENTRIES = 4_000_000
# A set that is this many times wider than the inputs can move the state is no guide to scale.
WIDEST = 1e4
# A state that grows past this, in scaled units, is held there, so that nothing overflows.
VAST = 1e100
# About this many steps at the start of the horizon are each in a group of their own.
LONE_STEPS = 6


def check_applicable(problem: Problem, method: str) -> None:
    """Refuse what `method`, which is "inner" or "outer", cannot take in kind or in size."""
    require_problem(problem)
    if not problem.is_linear:
        raise NotApplicableError(
            f"the {method} set needs a linear system; the DP (solve_dp) takes nonlinear ones"
        )
    if not isinstance(problem.noise, Gaussian):
        raise NotApplicableError(
            f"the {method} set needs Gaussian noise; Algorithm 1 (solve_lagrangian) and the DP "
            "(solve_dp) take other noise"
        )
    _check_size(problem, method)


class Trajectory:
    """The scaled problem. The user's state is `origin + units * x`.

    Each step lists the rows of its safe set, or of the target, and then those of the input set.
    Every row has length 1. Quantities with one entry per constraint run through the steps in order.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.horizon, self.states = problem, problem.horizon, problem.dimension
        noise = cast(Gaussian, problem.noise)
        systems = [cast(LinearSystem, problem.system_at(k)) for k in range(self.horizon)]
        sets = [*(problem.safe_at(k) for k in range(self.horizon)), problem.target]
        self.inputs = frame = InputFrame(problem.inputs)
        self.origin, self.units = origin, units = _coordinates(sets, systems, frame, noise)
        self.width = self.states + frame.rank
        self.factor = noise.factor / units[:, None]
        self.maps = [np.hstack([s.A * units, s.B @ frame.axes]) / units[:, None] for s in systems]
        self.drifts = np.array(
            [(s.A @ origin - origin + s.B @ frame.center + noise.mean) / units for s in systems]
        )
        self._systems, self._sets = systems, sets
        scaled = cache(lambda each: unit_rows(each.A * units, each.b - each.A @ origin))
        self.rows: list[Floats] = []
        self.limits: list[Floats] = []
        on_state = []
        for step, (A, b) in enumerate(map(scaled, sets)):
            count = len(frame.b) if step < self.horizon else 0
            rows = np.zeros((len(b) + count, self.width))
            rows[: len(b), : self.states], rows[len(b) :, self.states :] = A, frame.A[:count]
            self.rows.append(rows)
            self.limits.append(np.concatenate([b, frame.b[:count]]))
            on_state.append(np.arange(len(rows)) < len(b))
        self.on_state = np.concatenate(on_state)
        self.steps = np.repeat(np.arange(self.horizon + 1), [len(b) for b in self.limits])
        self.firsts = np.searchsorted(self.steps, np.arange(self.horizon + 2))
        self.limit = np.concatenate(self.limits)

    def at(self, step: int) -> slice:
        """Where the constraints of `step` stand among all of them."""
        return slice(self.firsts[step], self.firsts[step + 1])

    def terms(self, sizes: Floats) -> Floats:
        """The size of all that is added up to give each step's state, in the user's coordinates.

        Rounding is a share of it. `sizes[k]` bounds the entries of `y[k]`, and the result is in
        scaled units, with a row for each of the steps 0 to N.
        """
        states = np.abs(self.origin) + self.units * sizes[:, : self.states]
        inputs = np.abs(self.inputs.center) + sizes[:, self.states :] @ np.abs(self.inputs.axes).T
        terms = states.copy()
        for system, steps in self._steps_of.items():
            terms[steps + 1] += states[steps] @ np.abs(system.A).T
            terms[steps + 1] += inputs[steps] @ np.abs(system.B).T
        terms[1:] += np.abs(cast(Gaussian, self.problem.noise).mean)
        return np.asarray(terms / self.units)

    @cached_property
    def _steps_of(self) -> dict[LinearSystem, Ints]:
        steps: dict[LinearSystem, list[int]] = {}
        for step, system in enumerate(self._systems):
            steps.setdefault(system, []).append(step)
        return {system: np.array(each) for system, each in steps.items()}

    def reach(self) -> Floats:
        """About how large each entry of `y[k]` gets, in runs that start nearby and succeed."""
        root, sizes = np.eye(self.states), np.ones((self.horizon + 1, self.width))
        for step, (step_map, drift) in enumerate(zip(self.maps, self.drifts, strict=True), 1):
            A, B = np.hsplit(step_map, [self.states])
            root = np.column_stack([A @ root, B, drift, self.factor]).clip(-VAST, VAST)
            root = np.asarray(np.linalg.qr(root.T, mode="r")).T
            limits = np.abs(self._sets[step].bounds - self.origin).max(axis=0) / self.units
            sizes[step, : self.states] = np.minimum(np.linalg.norm(root, axis=1), limits)
        return sizes

    @cached_property
    def groups(self) -> Ints:
        """A label for each constraint, which it shares with the same row of steps near its own.

        Steps near either end of the horizon stand alone. Between them, runs of steps grow longer.
        """
        steps = np.arange(self.horizon + 1)
        runs = [np.floor(LONE_STEPS * np.log1p(steps)), np.floor(np.log1p(steps[::-1]) * 1.5)]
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
        first, second = pool[rng.integers(len(pool), size=(2, 4 * count))]
        blends = first + np.exp(rng.standard_normal((4 * count, 1))) * second
        # Blends count as nearer than they are, so that the normals themselves go first.
        singles, pool = len(pool), np.vstack([pool, _directions(blends)])
        worth = np.where(np.arange(len(pool)) < singles, 1.0, 0.25)
        distances, chosen = np.full(len(pool), 2.0), [singles - 1]
        while len(chosen) < count:
            distances = np.minimum(distances, worth * (1 - pool @ pool[chosen[-1]]))
            if distances.max() < 1e-9:
                break
            chosen.append(int(distances.argmax()))
        return pool[chosen][tour(pool[chosen])]


def _check_size(problem: Problem, method: str) -> None:
    steps, states, most = problem.horizon, problem.dimension, MAX_ROWS[method]
    rows = len(problem.target.b) + steps * (states + len(problem.inputs.b))
    rows += sum(len(problem.safe_at(step).b) for step in range(steps))
    entries = rows * (states + problem.inputs.dimension)
    if rows > most or entries > MAX_ENTRIES:
        fits = int(steps * min(most / rows, MAX_ENTRIES / entries)) - 1
        raise LimitError(
            f"the {method} set takes at most {most:,} constraints and equations, with "
            f"{MAX_ENTRIES:,} coefficients, but a horizon of {steps:,} makes {rows:,}, with "
            f"{entries:,}" + (f"; a horizon of about {fits:,} fits" if fits > 0 else "")
        )


def _coordinates(
    sets: list[Polytope], systems: list[LinearSystem], frame: InputFrame, noise: Gaussian
) -> tuple[Floats, Floats]:
    """An origin near the sets, and a length on each axis that is typical of the problem."""
    origin, narrowest = np.zeros(noise.dimension), np.full(noise.dimension, np.inf)
    widest = np.zeros(noise.dimension)
    for each in dict.fromkeys([sets[0], sets[-2], sets[-1]]):
        if not each.is_empty:
            lower, upper = each.bounds
            origin, radius = np.clip(origin, lower, upper), (upper - lower) / 2
            wide = radius > 1e-12 * np.abs(origin)
            narrowest = np.where(wide, np.minimum(narrowest, radius), narrowest)
            widest = np.maximum(widest, radius * wide)
    # How far one step's input and noise move each axis, once they have reached it.
    pushed = np.max([np.abs(s.B @ frame.axes).sum(axis=1) for s in dict.fromkeys(systems)], axis=0)
    coupling = np.abs(systems[0].A)
    moved = _spread(np.maximum(pushed, noise.deviations), coupling)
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
    unit: Floats = vectors[lengths > 1e-9] / lengths[lengths > 1e-9, None]
    return unit
