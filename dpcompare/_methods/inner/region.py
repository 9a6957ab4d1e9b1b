"""The starts from which a certificate has a plan: a convex set that linear programs describe."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import count
from threading import Event, RLock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Bools, Floats, Ints, as_count, as_number, as_points, unbatch
from ..._errors import NumericalError, ProblemError
from ..._geometry.linear_program import Optimum
from ..._geometry.polytope import Polytope
from ..._geometry.region import Region
from ..convex.margins import AMPLE, MARGIN, SOLVER_ERROR
from ..convex.outline import Hull, ImplicitRegion, trace
from .certificate import Certificate
from .plans import Plan, Planner
from .screen import screen
from .search import WIDEST

# Up to this dimension, a large batch is first tested against a hull of extreme points.
HULL_DIMENSION = 4
# An unbounded set is outlined this many times its finite size away from its middle.
WINDOW = 50.0
# A batch is screened from this size on, and a linear program costs as much as screening this many.
SCREENED, STATES_PER_PROGRAM = 8, 10
# So many programs are tried on the states outside a hull, and then more for as long as they pay.
TRIAL_PROGRAMS = 4
# An outline's programs are shared among this many solvers, each on a thread. The number is fixed,
# so that the outline is the same on every machine.
LANES = 2
# From farther out than this, in scaled units, rounding is as large as the sets themselves.
FARTHEST_START = 1e15


def region_of(certificate: Certificate | None, dimension: int) -> Region:
    """The set of a certificate. Without one it is empty."""
    return InnerRegion(certificate) if certificate else Polytope.empty(dimension)


class InnerRegion(ImplicitRegion):
    """States from which a checked plan succeeds with probability at least β.

    Every answer errs inward. `volume` is that of a polytope inside the set, and takes at most six
    axes. The rest works in any dimension, and from any number of threads.
    """

    def __init__(self, certificate: Certificate, fixed: Mapping[int, float] | None = None) -> None:
        self.certificate, self._fixed = certificate, dict(fixed or {})
        self._trajectory = trajectory = certificate.trajectory
        self._axes = np.setdiff1d(np.arange(trajectory.states), list(self._fixed))
        self._units = trajectory.units[self._axes]
        pinned = trajectory.scaled(self._whole(np.zeros((1, self.dimension)))[0])
        self._bounds = np.array([pinned, pinned])
        self._bounds[:, self._axes] = [[-np.inf], [np.inf]]
        self._lock = RLock()
        self._traced: list[Hull] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.certificate, self._fixed)

    def __repr__(self) -> str:
        return f"<InnerRegion {self._summary()}>"

    @property
    def dimension(self) -> int:
        return len(self._axes)

    @property
    def is_empty(self) -> bool:
        return self._middle is None

    @property
    def volume(self) -> float:
        if self.is_empty:
            return 0.0
        volume = self.outline.volume
        return volume if volume == 0 or np.isfinite(self._extent).all() else np.inf

    def contains(self, points: ArrayLike) -> Any:
        batch, single = as_points(points, self.dimension)
        inside = np.zeros(len(batch), dtype=np.bool_)
        if not self.is_empty:
            whole = self._whole(batch)
            safe = self._may_start(whole)
            inside[safe] = self._have_plans(whole[safe])
        return unbatch(inside, single)

    def support(self, direction: ArrayLike) -> Any:
        batch, single = as_points(direction, self.dimension, "direction")
        if self.is_empty:
            return unbatch(np.full(len(batch), -np.inf), single)
        with self._lock:
            points = [self._extreme(self._planner, each, self._bounds) for each in batch]
        reach = [np.inf if x is None else d @ x for d, x in zip(batch, points, strict=True)]
        return unbatch(np.array(reach, dtype=np.float64), single)

    def support_point(self, direction: ArrayLike) -> Floats:
        batch, single = as_points(direction, self.dimension, "direction")
        if self.is_empty:
            raise ProblemError("the set is empty, so it has no support point")
        with self._lock:
            points = [self._extreme(self._planner, each, self._bounds) for each in batch]
        if any(point is None for point in points):
            raise ProblemError("the set is unbounded along direction, so it has no support point")
        found = np.array(points).reshape(batch.shape)
        return found[0] if single else found

    def section(self, fixed: Mapping[int, float]) -> InnerRegion:
        if not isinstance(fixed, Mapping):
            raise ProblemError(f"section takes a dictionary of axis: value, not {fixed!r}")
        pinned = dict(self._fixed)
        for axis, value in fixed.items():
            if as_count(axis, "a section's axis", least=0) >= self.dimension:
                raise ProblemError(
                    f"a section's axis is {axis}, but must be from 0 to {self.dimension - 1}"
                )
            pinned[int(self._axes[int(axis)])] = as_number(value, f"the value of axis {axis}")
        if len(fixed) == self.dimension:
            raise ProblemError("the section fixes every axis; to test one point, use contains")
        return InnerRegion(self.certificate, pinned)

    def plan(self, start: Floats) -> Plan | None:
        """Internal. The checked plan from `start` with the most room, whatever was asked before."""
        trajectory = self._trajectory
        if self.is_empty or not self._may_start(start[None])[0]:
            return None
        with self._lock:
            self._planner.program.forget()
            return self._planner.plan_from(trajectory.scaled(start))[0]

    def hulls(self) -> Iterator[Hull]:
        for index in count():
            with self._lock:
                if index == len(self._traced):
                    try:
                        self._traced.append(next(self._tracing))
                    except StopIteration:
                        return
                    except BaseException:
                        # A generator that has raised is spent, so the next call starts over.
                        self._traced.clear()
                        vars(self).pop("_tracing", None)
                        raise
                hull = self._traced[index]
            yield hull

    @cached_property
    def window(self) -> Floats:
        """Internal. The two corners of a box around the set, or around much of it if unbounded."""
        assert self._middle is not None
        middle = self._visible(self._middle[0])
        reach = np.abs(self._extent - middle) / self._units
        reach = WINDOW * reach[np.isfinite(reach)].max(initial=1) * self._units
        return np.array([middle - reach, middle + reach])

    @cached_property
    def _tracing(self) -> Iterator[Hull]:
        # Models of its own, so that earlier queries cannot change the outline.
        planners, bounds = [Planner(self.certificate) for _ in range(LANES)], self._bounds.copy()
        bounds[:, self._axes] = (self.window - self._trajectory.origin[self._axes]) / self._units
        for planner in planners:
            planner.program.keep_scaling()

        is_over = Event()

        def lane(planner: Planner, directions: Floats) -> Floats:
            points = [self._extreme(planner, d, bounds) for d in directions if not is_over.is_set()]
            if any(point is None for point in points):
                raise NumericalError("a linear program over a box was found to be unbounded")
            return np.array(points).reshape(-1, self.dimension)

        def extremes(directions: Floats) -> Floats:
            with ThreadPoolExecutor(LANES) as threads:
                try:
                    shares = np.array_split(directions, LANES)
                    return np.vstack([*threads.map(lane, planners, shares)])
                except BaseException:
                    is_over.set()  # So that Ctrl-C waits for one program at most.
                    raise

        return trace(extremes, self._units)

    @cached_property
    def _extent(self) -> Floats:
        planner = Planner(self.certificate)
        extent = np.array([[-np.inf], [np.inf]]) * np.ones(self.dimension)
        for side, sign in enumerate((-1, 1)):
            for axis, direction in enumerate(sign * np.eye(self.dimension)):
                if (point := self._extreme(planner, direction, self._bounds)) is not None:
                    extent[side, axis] = point[axis]
        return np.asarray(extent)

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self.certificate)

    @cached_property
    def _middle(self) -> tuple[Floats, float, bool] | None:
        """A start with a checked plan; the margin that fits; and whether the set may be flat."""
        with self._lock:
            planner = self._planner
            if np.abs(np.delete(self._bounds, self._axes, axis=1)).max(initial=0) > FARTHEST_START:
                return None
            for flat in (False, True):
                planner.program.forget()
                optimum = planner.deepest(self._bounds, enough=AMPLE, flat=flat)
                if optimum.value < -SOLVER_ERROR:
                    return None
                if optimum.value > 2 * MARGIN or flat:
                    start = self._checked_start(planner, optimum)
                    if start is not None:
                        return start, min(MARGIN, max(optimum.value, 0) / 2), flat
            if optimum.value <= 2 * MARGIN:
                return None  # Too thin to hold a plan that passes the check.
            raise NumericalError("the inner set's middle plan did not hold up when it was checked")

    def _extreme(self, planner: Planner, direction: Floats, bounds: Floats) -> Floats | None:
        """The checked point farthest along `direction`, or None if there is no end."""
        assert self._middle is not None
        middle, margin, flat = self._middle
        if not direction.any():
            return self._visible(middle)
        gains = np.zeros(self._trajectory.states)
        gains[self._axes] = direction / np.abs(direction).max() * self._units
        gains /= np.abs(gains).max()
        for caution in (1, 1, 30, 1000):
            optimum = planner.farthest(gains, bounds, caution * margin, flat=flat)
            if optimum.value == np.inf:
                return None
            if (start := self._checked_start(planner, optimum)) is not None:
                return self._visible(start)
            planner.program.forget()
        raise NumericalError(
            "an extreme point of the inner set did not hold up when it was checked"
        )

    def _checked_start(self, planner: Planner, optimum: Optimum) -> Floats | None:
        """The whole state at which `optimum` starts, in the user's units, if its plan holds up."""
        if optimum.solution is None:
            return None
        trajectory = self._trajectory
        found = trajectory.origin + trajectory.units * optimum.point[: trajectory.states]
        start = self._whole(self._visible(found)[None])[0]
        plan = planner.checked(optimum, trajectory.scaled(start))
        return start if plan is not None and trajectory.starts.contains(start) else None

    def _have_plans(self, whole: Floats) -> Bools:
        """Which safe states have a plan.

        Most of a batch is settled together, and the rest take a linear program each. A state that
        has no plan then gives a halfspace that rules out others. In few dimensions, a large batch
        is first tested against hulls, for as long as the next one costs less than it saves.
        """
        starts = self._trajectory.scaled(whole)
        inside = np.zeros(len(starts), dtype=np.bool_)
        waiting = np.random.default_rng(0).permutation(len(starts))
        hulls = self.hulls() if self.dimension <= HULL_DIMENSION else iter(())
        programs = 0 if self._traced else 4 * self.dimension
        while len(waiting) > STATES_PER_PROGRAM * programs and (hull := next(hulls, None)):
            if hull is self._traced[-1]:  # The others have been outgrown.
                held = hull.holds(self._visible(whole[waiting]))
                inside[waiting[held]], waiting = True, waiting[~held]
                waiting = self._rule_out(starts, waiting, inside, TRIAL_PROGRAMS)
                programs = len(hull.points)
        if len(waiting) >= SCREENED and self._trajectory.width <= WIDEST:
            held, lost = screen(self.certificate, starts[waiting])
            inside[waiting[held]], waiting = True, waiting[~held & ~lost]
        self._rule_out(starts, waiting, inside, np.inf)
        return inside

    def _rule_out(self, starts: Floats, waiting: Ints, inside: Bools, credit: float) -> Ints:
        """Settle some of the `waiting` starts in `inside` by linear programs, and give the rest.

        It stops once it has run `credit` more programs than the settled starts have paid for.
        """
        count, programs = len(waiting), 0
        while len(waiting) and programs < credit + (count - len(waiting)) / STATES_PER_PROGRAM:
            programs += 1
            first, waiting = waiting[0], waiting[1:]
            with self._lock:
                plan, optimum = self._planner.plan_from(starts[first])
                slope = self._planner.slope(optimum) if plan is None else None
            inside[first] = plan is not None
            if slope is not None:
                # Depth is concave in the start, so it is nowhere above this tangent.
                moves = starts[waiting] - starts[first]
                doubt = MARGIN * (1 + np.abs(moves).sum(axis=1))
                waiting = waiting[optimum.value + moves @ slope > -doubt]
        return waiting

    def _may_start(self, whole: Floats) -> Bools:
        """Which states are safe, and near enough for floating point to follow a plan from."""
        with np.errstate(over="ignore"):
            near = np.abs(self._trajectory.scaled(whole)).max(axis=1) <= FARTHEST_START
        return np.asarray(near & self._trajectory.starts.contains(whole))

    def _whole(self, points: Floats) -> Floats:
        """Points of this section as states of the problem."""
        whole = np.empty((len(points), self._trajectory.states))
        whole[:, self._axes] = points
        whole[:, list(self._fixed)] = list(self._fixed.values())
        return whole

    def _visible(self, whole: Floats) -> Floats:
        return whole[..., self._axes]
