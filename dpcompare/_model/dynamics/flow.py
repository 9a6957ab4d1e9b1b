"""Dynamics in continuous time, integrated over one sample time to a checked accuracy."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, spread_points
from ..._errors import ProblemError
from ..._formula.graph import Formula, in_order, substitute, variables
from ..._geometry.intervals import FAR, Sides, sides_of
from ..inputs import spread_pairs
from .domain import Domain, ranges_of
from .maps import Batched, Function, Map, differ
from .system import as_sample_time, held_over

# The error allowed in one sample time, as a share of a state's range and of its noise's width.
# Kinks and jumps converge slowly, so past `_MANY_STEPS` the looser pair will do.
_AIM, _LOOSER = (1e-6, 0.01), (1e-4, 0.1)
_MANY_STEPS, _MOST_STEPS = 16, 1024
# States and inputs at which the error is checked, besides the corners of a box of few states.
_CHECKED, _MOST_CORNERS = 512, 64
# The least number of those at which a Python function is asked whether it has changed.
_LEAST_RECALLED = 32
# Past this many operations, the unrolled steps are too slow to compile.
_MOST_NODES = 20_000


class _Fit(NamedTuple):
    """A count of steps, and the `rates` at `x` and `u` of the flow that it suits."""

    steps: int
    blows_up: bool
    x: Floats
    u: Floats
    rates: Floats


class Flow(Map):
    """Where `dx/dt = rate(x, u)` leads, with `u` held, in `steps` classical Runge-Kutta steps.

    The count suits a problem's bounded `domain`. Without one, each batch finds its own.
    """

    feature = "flow"

    def __init__(self, rate: Map, sample_time: float, domain: Domain | None = None) -> None:
        self.rate, self.sample_time = rate, as_sample_time(sample_time)
        self._domain, self._is_rate_checked = domain, False
        self._unrolled: dict[tuple[tuple[Formula, ...], int], tuple[Formula, ...] | None] = {}
        self._fit = self._new_fit()

    @property
    def steps(self) -> int | None:
        """The fewest steps, of 1, 2, 4 and so on, that are accurate for the rate as it is now."""
        return fit.steps if (fit := self._current_fit()) else None

    @property
    def reading(self) -> str:
        """How the model was read, as reports say it."""
        reading = held_over(self.sample_time)
        if (steps := self.steps) is not None:
            reading += f", and integrated in {steps} Runge-Kutta step{'s' * (steps > 1)}"
        return reading

    @property
    def formulas(self) -> tuple[Formula, ...] | None:
        """The unrolled steps, unless they are too many, or may overflow to NaN."""
        rates = self.rate.formulas
        if rates is None or (fit := self._current_fit()) is None or fit.blows_up:
            return None
        if (key := (rates, fit.steps)) not in self._unrolled:
            self._unrolled = {key: self.unrolled(rates, fit.steps)}
        return self._unrolled[key]

    def unrolled(self, rates: Sequence[Formula], steps: int) -> tuple[Formula, ...] | None:
        """So many steps on the rate's formulas, unless they would be too slow to compile."""
        if 4 * steps * len(in_order(rates)) > _MOST_NODES:
            return None
        x = variables("x", len(rates))

        def rate(at: Any) -> Any:
            return np.array(substitute(rates, dict(zip(x, at, strict=True))))

        return tuple(_runge_kutta(rate, np.array(x), self._even(steps)))

    @property
    def cost(self) -> float:
        """About how many nanoseconds a call takes for each row."""
        return 4 * (self.steps or _MANY_STEPS) * self.rate.cost

    def fitted(self, domain: Domain) -> "Flow":
        """The flow with a count of steps for `domain`, if that is bounded."""
        return Flow(self.rate.fitted(domain), self.sample_time, domain if domain.box else None)

    def shortcut(self) -> Batched | None:
        """The same steps, on the rate's shortcut."""
        rate = self.rate.shortcut()
        return None if rate is None else partial(self._ends, rate)

    def unchecked(self, x: Floats, u: Floats) -> Floats:
        """The states after one sample time."""
        return self._ends(self.rate.unchecked, x, u)

    def __call__(self, x: Floats, u: Floats) -> Floats:
        if not self._is_rate_checked:
            self.rate(x, u)
            self._is_rate_checked = len(x) >= _CHECKED
        ends = self.unchecked(x, u)
        self._require_defined(x, u, ends)
        return ends

    def _ends(self, rate: Batched, x: Floats, u: Floats) -> Floats:
        if fit := self._current_fit(max(len(x), _LEAST_RECALLED)):
            return _integrated(rate, x, u, self._even(fit.steps))
        reach = np.abs(x) + self.sample_time * np.abs(rate(x, u))
        size = reach.max(axis=0, where=np.isfinite(reach), initial=0)
        return self._settled(rate, x, u, sides_of((-size, size)))[1]

    def _even(self, steps: int) -> list[float]:
        return [self.sample_time / steps] * steps

    def _uneven(self, steps: int) -> list[float]:
        """Steps whose lengths have no common measure, so that no ripple keeps time with them."""
        lengths = 1.5 + spread_points(steps, 1)[:, 0]
        return list(self.sample_time * lengths / lengths.sum())

    def _current_fit(self, rows: int | None = None) -> _Fit | None:
        """A Python function may read a global that has changed since. This many `rows` tell."""
        if (fit := self._fit) and isinstance(self.rate, Function):
            rates = self.rate.unchecked(fit.x[:rows], fit.u[:rows])
            if differ(rates, fit.rates[:rows]).any():
                self._fit = self._new_fit()
        return self._fit

    def _new_fit(self) -> _Fit | None:
        if self._domain is None or (box := self._domain.box) is None:
            return None
        inputs = self._domain.inputs
        count = _CHECKED if inputs.values is None else max(_CHECKED, len(inputs.values))
        x, u = spread_pairs(box, inputs, count)
        if 2 ** len(box) <= _MOST_CORNERS:
            x[: 2 ** len(box)] = list(itertools.product(*box))
        self.rate(x, u)
        steps, ends = self._settled(self.rate.shortcut() or self.rate.unchecked, x, u, box)
        is_finite = np.isfinite(ends).all(axis=1, keepdims=True)
        x[1::2] = np.where(is_finite, ends, x)[1::2]  # Runs also leave the box.
        return _Fit(steps, not is_finite.all(), x, u, self.rate.unchecked(x, u).copy())

    def _settled(self, rate: Batched, x: Floats, u: Floats, box: Sides) -> tuple[int, Floats]:
        """The fewest steps that agree with twice as many and with uneven ones, and their ends."""
        ranges, rounding = ranges_of(box), 1000 * np.spacing(np.abs(box).max(axis=1))
        widths = self._domain.widest_noise.widths if self._domain else np.zeros(len(box))
        widths = np.where(widths > 0, widths, np.inf)
        run = partial(_integrated, rate, x, u)

        def is_far(ends: Floats) -> Any:
            if self._domain:
                return self._domain.is_far(ends)
            return (np.abs(ends) > 1.5 * ranges) | np.isinf(ends).any(axis=1, keepdims=True)

        steps, coarse, escapes = 1, run(self._even(1)), None
        while steps < _MOST_STEPS:
            of_range, of_noise = _AIM if steps <= _MANY_STEPS else _LOOSER
            allowed = np.maximum(np.minimum(of_range * ranges, of_noise * widths), rounding)
            fine = run(self._even(2 * steps))
            # Twice the change bounds the error of any method of first order or better, unless
            # both counts meet a ripple at the same phases.
            for is_even in (True, False):
                other = fine if is_even else run(self._uneven(3 * steps))
                with np.errstate(invalid="ignore"):
                    wrong = ~((1 + is_even) * np.abs(coarse - other) <= allowed)
                # Runs that truly end far outside need no accuracy. Too long a step also sends a
                # run far away, so only the finest steps can tell, if they keep most runs near.
                if wrong.any() and (is_far(coarse) | ~wrong).all():
                    if escapes is None:
                        escapes = is_far(run(self._uneven(_MOST_STEPS)))
                    wrong &= ~(escapes & (escapes.any(axis=1).mean() < 0.5))
                if wrong.any():
                    break
            else:
                return steps, coarse
            steps, coarse = 2 * steps, fine
        self._require_defined(x, u, coarse)
        row = wrong.any(axis=1).argmax()
        raise ProblemError(
            f"system.flow cannot be integrated accurately over a sample_time of "
            f"{self.sample_time:g} in {_MOST_STEPS // 2} Runge-Kutta steps, from the state "
            f"{x[row].tolist()} with the input {u[row].tolist()}. It is stiff, jumps, oscillates "
            "or blows up there: shorten the sample_time, smooth the jump, or give the next state "
            "as step"
        )

    def _require_defined(self, x: Floats, u: Floats, ends: Floats) -> None:
        if np.isnan(ends).any():
            self.rate(x, u)  # It names the expression, if that is undefined at the start.
            row = np.isnan(ends).any(axis=1).argmax()
            raise ProblemError(
                f"system.flow gives NaN within a sample_time of the state {x[row].tolist()} with "
                f"the input {u[row].tolist()}; it must be defined wherever a run goes between "
                "samples, as sqrt(max(x1, 0)) is"
            )

    def __repr__(self) -> str:
        return f"Flow({self.rate!r}, sample_time={self.sample_time:g})"


def _integrated(rate: Batched, x: Floats, u: Floats, lengths: Sequence[float]) -> Floats:
    """A run that blows up ends at infinity, and one that leaves the rate's domain at NaN."""
    with np.errstate(all="ignore"):
        ends: Floats = _runge_kutta(lambda at: rate(at, u), x, lengths)
        if np.isnan(ends).any():
            rows = np.flatnonzero(np.isnan(ends).any(axis=1))

            def watched(at: Floats) -> Floats:
                ends[rows[(np.abs(at) > FAR).any(axis=1)]] = np.inf
                return rate(at, u[rows])

            _runge_kutta(watched, x[rows], lengths)
    return ends


def _runge_kutta(rate: Callable[[Any], Any], x: Any, lengths: Sequence[float]) -> Any:
    """The classical fourth-order method, on arrays of numbers or of formulas."""
    for h in lengths:
        k1 = rate(x)
        k2 = rate(x + h / 2 * k1)
        k3 = rate(x + h / 2 * k2)
        k4 = rate(x + h * k3)
        x = x + h / 6 * (k1 + k4 + 2 * (k2 + k3))
    return x
