"""Dynamics in continuous time, integrated over one sample time to a checked accuracy."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._errors import ProblemError
from .._geometry.intervals import FAR, Sides, is_finite, nonempty
from .dynamics import as_sample_time, held_over
from .formula import Formula, in_order, substitute, variables
from .inputs import InputSet, spread_pairs
from .maps import Map

# The error allowed in one sample time, as a share of a state's range and of its noise's width.
# Kinks and jumps converge slowly, so past `_MANY_STEPS` the looser pair will do.
_AIM, _LOOSER = (1e-6, 0.01), (1e-4, 0.1)
_MANY_STEPS, _MOST_STEPS = 16, 1024
# States and inputs at which the error is checked, besides the corners of a box of few states.
_CHECKED, _MOST_CORNERS = 512, 64
# Past this many operations, the unrolled steps are too slow to compile.
_MOST_NODES = 20_000


class Flow(Map):
    """Where `dx/dt = rate(x, u)` leads, with `u` held, in `steps` classical Runge-Kutta steps.

    A problem sets `steps` for its safe set. Until then, each batch finds its own.
    """

    feature = "flow"

    def __init__(
        self, rate: Map, sample_time: float, steps: int | None = None, blows_up: bool = False
    ) -> None:
        self.rate, self.sample_time, self.steps = rate, as_sample_time(sample_time), steps
        self._blows_up, self._is_rate_checked = blows_up, False
        self._unrolled: dict[tuple[Formula, ...], tuple[Formula, ...] | None] = {}
        self.reading = held_over(self.sample_time)
        if steps is not None:
            self.reading += f", and integrated in {steps} Runge-Kutta step{'s' * (steps > 1)}"

    @property
    def formulas(self) -> tuple[Formula, ...] | None:
        """The unrolled steps, unless they are too many, or may overflow to NaN."""
        rates = self.rate.formulas
        if rates is None or self.steps is None or self._blows_up:
            return None
        if rates not in self._unrolled:
            self._unrolled = {rates: None}
            if 4 * self.steps * len(in_order(rates)) <= _MOST_NODES:
                x = variables("x", len(rates))

                def rate(at: Any) -> Any:
                    return np.array(substitute(rates, dict(zip(x, at, strict=True))))

                ends = _runge_kutta(rate, np.array(x), self.sample_time, self.steps)
                self._unrolled[rates] = tuple(ends)
        return self._unrolled[rates]

    @property
    def cost(self) -> float:
        """About how many nanoseconds a call takes for each row."""
        return 4 * (self.steps or _MANY_STEPS) * self.rate.cost

    def fitted(self, box: Sides, inputs: InputSet, noise_widths: Floats) -> "Flow":
        """The flow with the fewest steps, of 1, 2, 4 and so on, that are accurate over `box`."""
        if nonempty(box) is None or not is_finite(box):
            return Flow(self.rate, self.sample_time)
        lower, upper = np.transpose(box)
        x, u = spread_pairs(box, inputs, _CHECKED)
        if 2 ** len(box) <= _MOST_CORNERS:
            x[: 2 ** len(box)] = list(itertools.product(*box))
        self.rate(x, u)
        steps, ends = self._settled(x, u, lower, upper, noise_widths)
        return Flow(self.rate, self.sample_time, steps, not np.isfinite(ends).all())

    def unchecked(self, x: Floats, u: Floats) -> Floats:
        """The states after one sample time."""
        if self.steps is not None:
            return self._integrated(x, u, self.steps)
        reach = np.abs(x) + self.sample_time * np.abs(self.rate.unchecked(x, u))
        size = reach.max(axis=0, where=np.isfinite(reach), initial=0)
        return self._settled(x, u, -size, size, np.zeros(x.shape[1]))[1]

    def __call__(self, x: Floats, u: Floats) -> Floats:
        if not self._is_rate_checked:
            self.rate(x, u)
            self._is_rate_checked = len(x) >= _CHECKED
        if np.isnan(ends := self.unchecked(x, u)).any():
            self.rate(x, u)
            raise self._undefined(x, u, ends)
        return ends

    def _integrated(self, x: Floats, u: Floats, steps: int) -> Floats:
        """A run that blows up ends at infinity, and one that leaves the rate's domain at NaN."""
        with np.errstate(all="ignore"):
            ends: Floats = _runge_kutta(
                lambda at: self.rate.unchecked(at, u), x, self.sample_time, steps
            )
            if np.isnan(ends).any():
                rows = np.flatnonzero(np.isnan(ends).any(axis=1))

                def watched(at: Floats) -> Floats:
                    ends[rows[(np.abs(at) > FAR).any(axis=1)]] = np.inf
                    return self.rate.unchecked(at, u[rows])

                _runge_kutta(watched, x[rows], self.sample_time, steps)
        return ends

    def _settled(
        self, x: Floats, u: Floats, lower: Floats, upper: Floats, noise_widths: Floats
    ) -> tuple[int, Floats]:
        """The fewest steps whose doubling changes little, and where they lead."""
        widths = np.where(upper > lower, upper - lower, np.abs(upper) + (upper == 0))
        noise_widths = np.where(noise_widths > 0, noise_widths, np.inf)

        def is_far(ends: Floats) -> Bools:
            return np.asarray(((ends < lower - widths) | (ends > upper + widths)).any(axis=1))

        # Runs that truly end far outside the box need no accuracy. Too long a step also sends a
        # run far away, so only the finest steps can tell.
        steps, coarse, escapes = 1, self._integrated(x, u, 1), None
        while steps < _MOST_STEPS:
            fine = self._integrated(x, u, 2 * steps)
            of_range, of_noise = _AIM if steps <= _MANY_STEPS else _LOOSER
            allowed = np.minimum(of_range * widths, of_noise * noise_widths)
            allowed = np.maximum(allowed, 1000 * np.spacing(np.maximum(-lower, upper)))
            with np.errstate(invalid="ignore"):
                # Twice the change bounds the error of any method of first order or better.
                wrong = ~(2 * np.abs(coarse - fine) <= allowed).all(axis=1)
            if wrong.any() and is_far(coarse[wrong]).all():
                if escapes is None:
                    escapes = is_far(self._integrated(x, u, _MOST_STEPS))
                wrong &= ~(escapes & (escapes.mean() < 0.5))
            if not wrong.any():
                return steps, coarse
            steps, coarse = 2 * steps, fine
        if np.isnan(coarse).any():
            self.rate(x, u)
            raise self._undefined(x, u, coarse)
        row = wrong.argmax()
        raise ProblemError(
            f"system.flow cannot be integrated accurately over a sample_time of "
            f"{self.sample_time:g} in {_MOST_STEPS // 2} Runge-Kutta steps, from the state "
            f"{x[row].tolist()} with the input {u[row].tolist()}. It is stiff, jumps or blows up "
            "there: shorten the sample_time, smooth the jump, or give the next state as step"
        )

    def _undefined(self, x: Floats, u: Floats, ends: Floats) -> ProblemError:
        row = np.isnan(ends).any(axis=1).argmax()
        return ProblemError(
            f"system.flow gives NaN within a sample_time of the state {x[row].tolist()} with the "
            f"input {u[row].tolist()}; it must be defined wherever a run goes between samples, "
            "as sqrt(max(x1, 0)) is"
        )

    def __repr__(self) -> str:
        return f"Flow({self.rate!r}, sample_time={self.sample_time:g})"


def _runge_kutta(rate: Callable[[Any], Any], x: Any, time: float, steps: int) -> Any:
    """The classical fourth-order method, on arrays of numbers or of formulas."""
    h = time / steps
    for _ in range(steps):
        k1 = rate(x)
        k2 = rate(x + h / 2 * k1)
        k3 = rate(x + h / 2 * k2)
        k4 = rate(x + h * k3)
        x = x + h / 6 * (k1 + k4 + 2 * (k2 + k3))
    return x
