"""The distribution of one axis, as solvers, simulation and proofs all see it.

SciPy's methods do not always agree with each other: a quantile may be wrong, a far tail may be 0,
and draws may be rounded or wrapped. So the cumulative distribution, or a discrete one's masses, is
taken as the definition. Quantiles and draws are checked against it, and it is checked in turn
before a proof rests on it.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import NotApplicableError
from .normals import look_up, quantile_table
from .quadrature import integral
from .tails import tails_of

LOWER, UPPER = -1, 1
# A tail may pass its level by this share and this amount, which are rounding.
ROUNDING_SHARE, ROUNDING_AMOUNT = 1e-9, 1e-15
# A library's quantile is sought anew if its tail is off by more than this share.
QUANTILE_TOLERANCE = 1e-6
# The two routes to a risk must agree to this share of the risk allowed.
AGREEMENT = 1e-3
# The ways tried to split an axis's risk between its two tails. An uneven one must give an
# interval that is shorter by this share.
TAIL_SPLITS = np.linspace(0, 1, 21)
WORTHWHILE_GAIN = 1e-6
# The table of a continuous distribution: its length, and the tail that it cuts off each side.
TABLE_KNOTS, TABLE_TAIL = 1025, 1e-7
PANELS = 16
# The draws that test a sampler, and how far their shares may stray from the distribution's. By the
# Dvoretzky-Kiefer-Wolfowitz inequality, a true sampler fails with probability below 1e-9.
TEST_DRAWS, TEST_SLACK = 2**14, 0.026


def ask(method: Callable[[Any], Any], arguments: Floats) -> Floats:
    """What a library's method gives for an array, without its warnings, and NaN if it fails."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.array(method(arguments), dtype=np.float64).reshape(np.shape(arguments))
    except Exception:  # They raise every kind of error, down to a RecursionError.
        return np.full(np.shape(arguments), np.nan)


class Marginal(ABC):
    """The distribution of one number."""

    support: tuple[float, float]

    @abstractmethod
    def beyond(self, limits: Floats, side: int) -> Floats:
        """The probability of lying strictly below, or strictly above, each limit."""

    @abstractmethod
    def edges(self, levels: Floats, side: int) -> Floats:
        """For each level, the innermost limit with at most that probability beyond it."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` independent draws."""

    @abstractmethod
    def inverse(self, levels: Floats) -> Floats:
        """Many quantiles, quickly, and well enough for estimates."""

    @abstractmethod
    def from_normals(self, normals: Floats) -> Floats:
        """The values that have the same tails as these standard normal draws."""

    def span(self, tail: float) -> Floats:
        """The innermost two limits that each have at most `tail` beyond them."""
        return np.concatenate([self.edges(np.array([tail]), side) for side in (LOWER, UPPER)])

    def quantiles(self, levels: Floats) -> Floats:
        """A few quantiles, exactly."""
        return self.edges(levels, LOWER)

    @property
    @abstractmethod
    def outcomes(self) -> tuple[Floats, Floats]:
        """Values and their probabilities, which stand for the distribution in estimates."""

    @abstractmethod
    def _second_risk(self, low: float, high: float, tolerance: float) -> tuple[float, float]:
        """The probability outside an interval without `beyond`, and that figure's error."""

    def interval(self, risk: float) -> tuple[float, float]:
        """A short interval that is left with probability at most `risk`, by two routes.

        It is unbounded if it must be. `NotApplicableError` says that the routes disagree.
        """
        if not risk:
            return self.support
        best, doubt = self._checked(risk, 0.5)
        if doubt:
            if np.isfinite(self.support).all():
                return self.support
            raise NotApplicableError(doubt)
        lows = self.edges(risk * TAIL_SPLITS, LOWER)
        widths = self.edges(risk * (1 - TAIL_SPLITS), UPPER) - lows
        if widths.min() < (best[1] - best[0]) * (1 - WORTHWHILE_GAIN):
            shorter, doubt = self._checked(risk, TAIL_SPLITS[widths.argmin()])
            best = best if doubt else shorter
        return best

    def _checked(self, risk: float, split: float) -> tuple[tuple[float, float], str]:
        """The interval with the share `split` of the risk below it, and any doubt about it."""
        # The second route's own error may tip it over, so a slightly wider one is tried too.
        for aim in np.array([[1], [1 - 2 * AGREEMENT]]) * risk:
            low = float(self.edges(aim * split, LOWER)[0])
            high = float(self.edges(aim * (1 - split), UPPER)[0])
            if not (doubt := self._doubt(low, high, risk)):
                break
        return (low, high), doubt

    def _doubt(self, low: float, high: float, risk: float) -> str:
        """Why the interval cannot be trusted to be left with probability at most `risk`."""
        if not math.isfinite(high - low):
            return f"no point is found beyond which its tails fall to {risk:.3g}"
        if (low, high) == self.support:
            return ""
        first = float(self.beyond(np.array(low), LOWER) + self.beyond(np.array(high), UPPER))
        second, error = self._second_risk(low, high, AGREEMENT * risk / 10)
        if math.isnan(second):
            return "it has no density by which to check its cumulative distribution"
        most = risk * (1 + ROUNDING_SHARE)
        if first <= most and second + error <= most and abs(first - second) <= AGREEMENT * risk:
            return ""
        return (
            f"its cumulative distribution puts {first:.4g} outside an interval, where its density "
            f"puts {second:.4g}, give or take {error:.1g}"
        )


@dataclass(frozen=True, eq=False)
class Atoms(Marginal):
    """Rising `values` with `probabilities`. `cdf` is a second account of them, if they need one."""

    values: Floats
    probabilities: Floats
    support: tuple[float, float]
    cdf: Callable[[Floats], Floats] | None = None

    @property
    def outcomes(self) -> tuple[Floats, Floats]:
        return self.values, self.probabilities

    def beyond(self, limits: Floats, side: int) -> Floats:
        return tails_of(self.values, self.probabilities)[side == UPPER](limits)

    def edges(self, levels: Floats, side: int) -> Floats:
        inward = slice(None, None, -side)
        passed = np.cumsum(self.probabilities[inward])[:-1]
        found = self.values[inward][np.searchsorted(passed, levels, side="right")]
        return np.where(levels > 0, found, self.support[side == UPPER])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.inverse(rng.random(count))

    def inverse(self, levels: Floats) -> Floats:
        return self.values[np.searchsorted(np.cumsum(self.probabilities)[:-1], levels)]

    def quantiles(self, levels: Floats) -> Floats:
        return self.inverse(levels)

    def from_normals(self, normals: Floats) -> Floats:
        return self.values[np.searchsorted(self._normal_edges, normals)]

    @cached_property
    def _normal_edges(self) -> Floats:
        from scipy.special import ndtri

        below, above = np.cumsum(self.probabilities)[:-1], np.cumsum(self.probabilities[:0:-1])
        return np.asarray(np.where(below < 0.5, ndtri(below), -ndtri(above[::-1])))

    def _second_risk(self, low: float, high: float, tolerance: float) -> tuple[float, float]:
        if self.cdf is None:
            return math.fsum(self.probabilities[(self.values < low) | (self.values > high)]), 0.0
        before, within = ask(self.cdf, np.array([low - 1, high]))
        return float(before + (1 - within)), 0.0


@dataclass(frozen=True, eq=False)
class Cumulative(Marginal):
    """A distribution by its `cdf` and `sf`. Its `ppf`, `isf` and `rvs` serve once they are checked.

    `source` has those methods, as SciPy names them, and `pdf` if proofs are to take it.
    """

    source: Any
    support: tuple[float, float]
    has_sampler: bool

    def beyond(self, limits: Floats, side: int) -> Floats:
        if side == UPPER and hasattr(self.source, "sf"):
            return np.clip(ask(self.source.sf, limits), 0, 1)
        below = np.clip(ask(self.source.cdf, limits), 0, 1)
        return below if side == LOWER else 1 - below

    def edges(self, levels: Floats, side: int) -> Floats:
        found, inner = np.full(len(levels), self.support[side == UPPER]), levels > 0
        found[inner] = ask(self.source.isf if side == UPPER else self.source.ppf, levels[inner])
        excess = self.beyond(found, side) - levels
        is_right = np.abs(excess) <= QUANTILE_TOLERANCE * levels
        for index in np.flatnonzero(inner & ~is_right):
            found[index] = self._search(levels[index], side)
        return found

    def _search(self, level: float, side: int) -> float:
        """An edge from `beyond` alone: bracket it by growing steps, then close in on it."""
        from scipy.optimize import brentq

        def excess(outward: float) -> float:
            return float(self.beyond(np.array(side * outward), side)) - level

        near = far = side * float(ask(self.source.ppf, np.array(0.5)))
        step = 1e-3 * (abs(near) or 1.0)
        while not excess(far) <= 0 and math.isfinite(far):
            near, far, step = far, far + step, 4 * step
        while not excess(near) >= 0 and math.isfinite(near):
            near, step = near - step, 4 * step
        if not math.isfinite(far - near):
            return self.support[side == UPPER]
        try:
            found = brentq(excess, near, far, xtol=1e-300, rtol=1e-13, disp=False)
        except ValueError:  # NaN on the way
            found = far
        # The root may lie a rounding error short of the edge, or at the foot of a jump.
        safe = next(each for each in (found, found + 1e-12 * abs(found), far) if excess(each) <= 0)
        return float(np.clip(side * safe, *self.support))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        if self._sampler_agrees:
            return np.asarray(self.source.rvs(size=count, random_state=rng), dtype=np.float64)
        return self.inverse(rng.random(count))

    @cached_property
    def _sampler_agrees(self) -> bool:
        if not self.has_sampler:
            return False
        rng = np.random.default_rng(0)
        draws = ask(
            lambda _: self.source.rvs(size=TEST_DRAWS, random_state=rng), np.zeros(TEST_DRAWS)
        )
        limits = np.quantile(draws, np.linspace(0, 1, 41), method="inverted_cdf")
        shares = np.searchsorted(np.sort(draws), limits, side="right") / TEST_DRAWS
        return bool((np.abs(self.beyond(limits, LOWER) - shares) <= TEST_SLACK).all())

    def inverse(self, levels: Floats) -> Floats:
        knots, cumulative = self._table
        return np.interp(levels, cumulative, knots)

    def from_normals(self, normals: Floats) -> Floats:
        return look_up(self._normal_table, normals)

    @cached_property
    def _normal_table(self) -> Floats:
        return quantile_table(self.beyond, self.quantiles(np.array([0.25, 0.5, 0.75])))

    @property
    def outcomes(self) -> tuple[Floats, Floats]:
        knots, cumulative = self._table
        values = np.concatenate([knots[:1], (knots[1:] + knots[:-1]) / 2, knots[-1:]])
        return values, np.diff(cumulative, prepend=0, append=1)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        low, high = self.span(TABLE_TAIL)
        knots = self._knots(low, high, TABLE_KNOTS)
        return knots, np.fmax.accumulate(np.nan_to_num(self.beyond(knots, LOWER)))

    def _knots(self, low: float, high: float, count: int) -> Floats:
        """Points from `low` to `high`: even in the bulk, and ever further apart in the tails."""
        left, middle, right = self.edges(np.array([0.25, 0.5, 0.75]), LOWER)
        width = (right - left) or 1.0
        ends = np.arcsinh(
            np.nan_to_num((np.array([low, high]) - middle) / width).clip(-1e150, 1e150)
        )
        knots = middle + width * np.sinh(np.linspace(ends[0], ends[1], count))
        knots[[0, -1]] = np.where(np.isfinite([low, high]), [low, high], knots[[0, -1]])
        return np.asarray(knots)

    def _second_risk(self, low: float, high: float, tolerance: float) -> tuple[float, float]:
        mass, error = integral(
            lambda points: ask(lambda x: self.source.pdf(x), points),
            self._knots(low, high, PANELS + 1),
            max(tolerance, ROUNDING_AMOUNT),
            lambda points: self.beyond(points, LOWER),
        )
        return 1 - mass, error + ROUNDING_AMOUNT
