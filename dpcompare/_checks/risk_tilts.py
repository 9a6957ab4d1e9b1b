"""Distributions of the draws under which rare runs are common, and their fit to such runs.

A tilt gives each draw a mean and a variance. It counts its steps back from the step at which the
run comes nearest to failing, and has a share for each such step. So one tilt, fitted to the runs
of all steps, serves a failure that may come at any of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Bools, Floats, Ints
from .risk_runs import DrawCounts, Normals

# This share of the runs has one draw, picked at random, made this many times as large. They find
# the failures that one shock brings about, and they keep every weight bounded.
SHOCK_SHARE, SHOCK_SIZE = 0.1, 4.0
# A fitted number is kept if it is this many standard errors from that of no tilt.
SIGNIFICANT = 2.8
# At a half, the weights could have no variance.
LEAST_VARIANCE = 0.6
# It takes this many effective runs to fit a variance, or to make a part of a group.
FEWEST = 8
# A group is split if the squared distance between its parts' means is over this. The halves of an
# untilted normal draw are 2.5 apart.
APART_BY_STEP, APART_BY_STATE = 1.5, 4.5
# How often runs are moved in time to fit their mean, and the logarithm of a fit that is no chance.
REALIGNMENTS, CLEAR_FIT = 2, 5.0
# A run with this share of all the weight shows something new, and gets a tilt of its own.
OUTLIER = 0.05
# Shares are taken to this power, so that lesser ways of failing get more than their due.
FLATTENING = 0.7
# A tilt with less than this share of the mass is not worth its work.
SLIGHT = 1e-5


class Examples(NamedTuple):
    """Weighted runs, each with the step at which it came nearest to failing, and its state then."""

    normals: Normals
    weights: Floats
    steps: Ints
    states: Floats

    def only(self, rows: Ints | Bools | slice) -> "Examples":
        """Some of the runs."""
        return Examples._make(part[rows] for part in self)


def joined(parts: Sequence[Examples]) -> Examples:
    """The runs of all the parts."""
    return Examples._make(map(np.concatenate, zip(*parts, strict=True)))


def effective(weights: Floats) -> float:
    """The number of equally weighted runs that would tell as much."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


@dataclass(frozen=True, eq=False)
class Tilt:
    """`mean` and `variance` are for a failure at the last step. `mass` is its probability."""

    layout: DrawCounts
    mean: Floats
    variance: Floats
    step_shares: Floats
    mass: float

    def at(self, steps: Ints) -> tuple[Normals, Normals]:
        """A row of means and a row of variances for a failure at each of these steps."""
        back = self.layout.steps - steps
        mean, variance = (
            _shifted(self.layout, each, back, rest)
            for each, rest in ((self.mean, 0), (self.variance, 1))
        )
        return mean, variance

    def log_ratios(self, normals: Normals, squares: Normals) -> Floats:
        """The logarithm of its density over the true one."""
        steps = np.flatnonzero(self.step_shares)
        mean, variance = self.at(steps)
        logs = (mean / variance) @ normals.T
        if (self.variance != 1).any():
            logs += ((1 - 1 / variance) / 2) @ squares.T
        offsets = (mean**2 / variance + np.log(variance)).sum(axis=1) / 2
        logs += (np.log(self.step_shares[steps]) - offsets)[:, None]
        return _log_sum(logs, axis=0)


class Mixture:
    """Tilts by their masses, and single shocks. With no tilts, it is all shocks."""

    def __init__(self, layout: DrawCounts, tilts: Sequence[Tilt]) -> None:
        least = SLIGHT * sum(tilt.mass for tilt in tilts)
        tilts = [tilt for tilt in tilts if tilt.mass >= least]
        self._layout, self._tilts = layout, tilts
        shares = np.array([tilt.mass for tilt in tilts]) ** FLATTENING
        shares = np.append((1 - SHOCK_SHARE) * shares / (shares.sum() or 1), SHOCK_SHARE)
        self._shares = shares / shares.sum()

    def draw(self, rng: np.random.Generator, count: int) -> Normals:
        """The draws of `count` independent runs."""
        normals = rng.standard_normal((count, self._layout.size), np.float32)
        picks = rng.choice(len(self._shares), count, p=self._shares)
        for index, tilt in enumerate(self._tilts):
            rows = np.flatnonzero(picks == index)
            mean, variance = tilt.at(
                rng.choice(len(tilt.step_shares), len(rows), p=tilt.step_shares)
            )
            normals[rows] = mean + np.sqrt(variance) * normals[rows]
        rows = np.flatnonzero(picks == len(self._tilts))
        normals[rows, rng.integers(self._layout.size, size=len(rows))] *= SHOCK_SIZE
        return normals

    def weights(self, normals: Normals) -> Floats:
        """The true density of each run's draws, over the mixture's."""
        squares = normals**2
        shocks = _log_sum(squares * np.float32((1 - SHOCK_SIZE**-2) / 2), axis=1)
        logs = [tilt.log_ratios(normals, squares) for tilt in self._tilts]
        logs.append(shocks - np.log(SHOCK_SIZE * self._layout.size))
        return np.exp(-_log_sum(np.array(logs) + np.log(self._shares)[:, None], axis=0))


def fit_tilts(layout: DrawCounts, examples: Examples) -> list[Tilt]:
    """Tilts that make runs like these, which all come near to failing in the same way."""
    examples = examples.only(examples.weights > 1e-9 * examples.weights.max(initial=0))
    if not len(examples.weights):
        return []
    fit = _TiltFit(layout, examples)
    return [tilt for rows in fit.groups() for tilt in fit.tilts(rows)]


class _TiltFit:
    def __init__(self, layout: DrawCounts, examples: Examples) -> None:
        self._layout, self._examples, reach = layout, examples, 0
        self._aligned = _aligned(layout, examples)
        if np.ptp(examples.steps):
            reach = 1 + layout.steps // 10  # The next runs may fail a little earlier or later.
            for _ in range(REALIGNMENTS):
                self._realign()
        steps = self._examples.steps
        self._span = slice(max(steps.min() - reach, 0), steps.max() + reach + 1)

    def _realign(self) -> None:
        """Give a run the step at which the mean fits best, as one push fails sooner or later."""
        normals, weights, steps, _ = self._examples
        shares = _tempered(weights)
        errors = np.full(self._layout.size, effective(shares) ** -0.5)
        mean = self._cleaned(shares @ self._aligned, errors)
        means = _shifted(self._layout, mean, np.arange(self._layout.steps, -1, -1), 0)
        logs = normals @ means.T - np.square(means).sum(axis=1) / 2
        best, now = logs.max(axis=1), logs[np.arange(len(steps)), steps]
        is_better = (best > now + 1) & (best > CLEAR_FIT)
        self._examples = self._examples._replace(
            steps=np.where(is_better, logs.argmax(axis=1), steps)
        )
        self._aligned = _aligned(self._layout, self._examples)

    def groups(self) -> Iterator[Ints]:
        """The runs that one large draw explains, by that draw; the rest; and each outlier."""
        weights, squares = self._examples.weights, self._aligned**2
        large = max(2 * np.log(self._layout.size) + 3, -1.6 * np.log(weights.sum()))
        shocks = np.where(squares.max(axis=1) > large, squares.argmax(axis=1), -1)
        for shock in np.unique(shocks):
            rows = np.flatnonzero(shocks == shock)
            yield rows
            if len(rows) > 1:
                yield from rows[weights[rows] > OUTLIER * weights.sum(), None]

    def tilts(self, rows: Ints) -> list[Tilt]:
        """One tilt for these runs, or several if they fall into parts."""
        weights = self._examples.weights[rows]
        shares = _tempered(weights)
        count, steps = effective(shares), self._examples.steps[rows]
        choices = self._examples.normals[rows], self._aligned[rows]
        sizes = [np.square(shares.astype(np.float32) @ each).sum() for each in choices]
        is_aligned = bool(sizes[1] > sizes[0] + 1 or (count < FEWEST and not np.ptp(steps)))
        normals = choices[is_aligned]
        if (part := self._part(rows, normals, shares)) is not None:
            return self.tilts(rows[part]) + self.tilts(rows[~part])
        mean, step_shares = shares @ normals, np.zeros(self._layout.steps + 1)
        squares = (normals - mean) ** 2
        variance = shares @ squares if count >= FEWEST else np.ones(len(mean))
        errors = np.sqrt(np.maximum(variance, 1) / count)
        variance = 1 + self._cleaned(variance - 1, errors * np.sqrt(2))
        if is_aligned:
            step_shares[self._span] = 0.15 * count / len(step_shares[self._span]) + 1
            step_shares += count * np.bincount(steps, shares, len(step_shares))
        else:
            step_shares[-1] = 1
        mean, variance = self._cleaned(mean, errors), np.maximum(variance, LEAST_VARIANCE)
        return [Tilt(self._layout, mean, variance, step_shares / step_shares.sum(), weights.sum())]

    def _part(self, rows: Ints, normals: Normals, shares: Floats) -> Bools | None:
        """The runs beyond the mean of the step or of a state, if their draws stand apart."""
        features = np.column_stack([self._examples.steps[rows], self._examples.states[rows]])
        best, found = 0.0, None
        for index, part in enumerate((features > shares @ features).T):
            halves = shares * part, shares * ~part
            counts = np.array([effective(half) for half in halves])
            if counts.min() >= FEWEST:
                contrast = halves[0] / halves[0].sum() - halves[1] / halves[1].sum()
                apart = np.square(contrast.astype(np.float32) @ normals).sum()
                size = self._layout.size
                chance = (size + 2 * np.sqrt(2 * size)) * (1 / counts).sum()
                excess = apart - chance - (APART_BY_STATE if index else APART_BY_STEP)
                if excess > best:
                    best, found = excess, part
        return found

    def _cleaned(self, values: Floats, errors: Floats) -> Floats:
        """`values` without what is chance, step by step or as a sum of cosines over the steps.

        Chance in each of many draws would add up to weights of very different sizes.
        """
        from scipy.fft import dct, idct

        first, steps, each = self._layout
        kept = np.where(np.abs(values) > SIGNIFICANT * errors, values, 0.0)
        if each:
            series = values[first:].reshape(steps, each)
            least = SIGNIFICANT * np.sqrt((errors[first:].reshape(steps, each) ** 2).mean(axis=0))
            waves = dct(series, axis=0, norm="ortho")
            smooth = idct(np.where(np.abs(waves) > least, waves, 0.0), axis=0, norm="ortho")
            lost = [np.minimum(np.abs(v), least) ** 2 for v in (waves, series)]
            is_smooth = lost[0].sum(axis=0) < lost[1].sum(axis=0)
            kept[first:] = np.where(is_smooth, smooth, kept[first:].reshape(steps, each)).ravel()
        return kept


def _tempered(weights: Floats) -> Floats:
    """Shares that sum to 1, with the few largest cut down so that they do not rule a fit."""
    cut = np.minimum(weights, np.sort(weights)[-int(np.sqrt(len(weights)) / 2 + 1)])
    return np.asarray(cut / cut.sum())


def _aligned(layout: DrawCounts, examples: Examples) -> Normals:
    """Each run's draws, turned round so that its own step is the last.

    The draws after that step did not matter, so they can stand for those before step 0.
    """
    start, later = np.hsplit(examples.normals, [layout.start])
    turns = sliding_window_view(np.tile(later, 2), later.shape[1], axis=1)
    return np.hstack([start, turns[np.arange(len(later)), examples.steps * layout.each]])


def _shifted(layout: DrawCounts, values: Floats, back: Ints, rest: float) -> Normals:
    """For each of `back`, `values` moved that many steps earlier and followed by `rest`."""
    first, size = layout.start, layout.size - layout.start
    padded = np.append(values[first:], np.full(size, rest)).astype(np.float32)
    rows = np.empty((len(back), layout.size), np.float32)
    rows[:, :first] = values[:first]
    rows[:, first:] = sliding_window_view(padded, size)[back * layout.each]
    return rows


def _log_sum(logs: Floats | Normals, axis: int) -> Floats:
    top = logs.max(axis=axis, keepdims=True)
    # Smaller terms would be subnormal, and slow.
    terms = np.exp(np.maximum(logs - top, -60))
    return np.asarray(top.squeeze(axis) + np.log(terms.sum(axis=axis)), np.float64)
