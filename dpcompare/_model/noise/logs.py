"""Whether a log can stand for independent draws of one distribution, and how finely it was written.

No test can prove that rows are independent. These catch the usual ways in which they are not, and
each is set so that an honest log fails it about once in a thousand times, or less.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import Bools, Floats

# Values closer than this share of their axis's range are one value, but for arithmetic.
SAME_VALUE = 1e-6
# Where this share of the draws repeat a value, the others are strays, and off the log's steps.
MOSTLY = 0.9
MOST_DIGITS = 6
# Rows are compared with those this many rows later, and each of these parts with the rest.
LAGS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 32, 64)
PARTS = (2, 8)
# Up to this many axes, each is also compared with the others in the next row.
MOST_CROSSED_AXES = 12
# A bound on the chance that any of a log's comparisons raises a false alarm. It is far from tight.
FALSE_ALARMS = 5e-3
# A very long log shows even harmless dependence, so a correlation must also be this large.
LEAST_CORRELATION = 0.02
# The chance below which counts that share a factor are no accident.
ACCIDENT = 1.2e-4
# Up to this many values may repeat for no reason but that the noise has atoms there.
MOST_ATOMS = 50


def resolution_of(column: Floats) -> float:
    """The step to which a column seems to be rounded. For exact values it is next to nothing."""
    values, counts = _tally(column)
    repeated = counts > 1
    if len(values) < 2 or not repeated.any():
        return 0.0
    if repeated.sum() > 1 and counts[repeated].sum() >= MOSTLY * len(column):
        values = values[repeated]
    step = float(np.diff(values).min())
    # A fixed number of significant digits makes the steps coarsest at the largest values.
    sizes = np.abs(values[values != 0])
    decades = 10 ** np.ceil(np.log10(sizes) - 1e-12)
    for digits in range(1, MOST_DIGITS + 1):
        scaled = sizes / decades * 10**digits
        if np.abs(scaled - np.rint(scaled)).max() < 1e-7:
            return max(step, float(decades.max()) / 10**digits)
    return step


def _tally(column: Floats) -> tuple[Floats, np.typing.NDArray[np.intp]]:
    """The distinct values in rising order, and how often each comes."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) > 1:
        # The gaps that arithmetic leaves are far below all others. Exact values have no such leap.
        gaps = np.diff(values)
        tiny = gaps <= SAME_VALUE * (values[-1] - values[0])
        if tiny.any() and not tiny.all() and gaps[~tiny].min() > 100 * gaps[tiny].max():
            starts = np.flatnonzero(np.append(True, ~tiny))
            return values[starts], np.add.reduceat(counts, starts)
    return values, counts


def is_sorted(draws: Floats) -> bool:
    """Whether the rows are sorted by a column or by their size, and so have lost their order."""
    sizes = np.abs(draws)
    for key in (*draws.T, *sizes.T, np.linalg.norm(draws, axis=1), sizes.max(axis=1)):
        steps = np.diff(key)
        if steps.any() and (steps.min() >= 0 or steps.max() <= 0):
            return True
    return False


def fault_of(draws: Floats, resolution: Floats, is_exact: bool) -> str:
    """Why the rows are not independent draws, and what to do; nothing if they may well be.

    `is_exact` is the user's word that values which repeat are atoms of the noise.
    """
    return _repeats(draws, resolution, is_exact) or ("" if is_sorted(draws) else _order(draws))


def _repeats(draws: Floats, resolution: Floats, is_exact: bool) -> str:
    """Rows that were copied, wherever the copies stand."""
    tallies = [_tally(column) for column in draws.T]
    if any((counts > 1).sum() < 2 and len(counts) > 1 for _, counts in tallies):
        return ""  # Copied rows repeat on every axis.
    ordered = draws[np.lexsort(draws.T)]
    starts = np.flatnonzero(np.append(True, np.diff(ordered, axis=0).any(axis=1)))
    counts = np.sort(np.diff(starts, append=len(draws)))
    factor = int(np.gcd.reduce(counts))
    # A count is a multiple of the factor about that rarely, unless it cannot stray that far.
    odds = np.minimum(factor, np.sqrt(2 * np.pi * counts[:-1]))
    if np.log(odds).sum() > -math.log(ACCIDENT):
        return (
            f"each of its rows comes {factor} times, or a multiple of that. Keep one of each copy"
        )
    if is_exact or (counts > 1).sum() <= MOST_ATOMS:
        return ""
    for (values, uses), step in zip(tallies, resolution, strict=True):
        # Rounding fills a step twice no more often than it fills two steps side by side.
        neighbours = (np.diff(values) <= 1.5 * step).sum()
        if (uses > 1).sum() > 2 * neighbours + MOST_ATOMS:
            return (
                f"only {len(counts):,} of its {len(draws):,} rows differ, which rounding does not "
                "explain. Remove the copies, or set noise.resolution to 0 if the noise takes "
                "just these values"
            )
    return ""


def _order(draws: Floats) -> str:
    """Rows that depend on earlier ones, or a distribution that changes along the log."""
    comparisons = list(_comparisons(draws))
    for correlation, evidence, fault in comparisons:
        if correlation > LEAST_CORRELATION and evidence > math.log(len(comparisons) / FALSE_ALARMS):
            return fault
    return ""


def _comparisons(draws: Floats) -> Iterator[tuple[float, float, str]]:
    """For pairs of events that an honest log keeps independent: their link, and what it means."""
    count, highs = len(draws), {}
    for axis, column in enumerate(np.ascontiguousarray(draws.T), start=1):
        size = np.abs(column - np.median(column))
        highs[axis] = _above(column, 0.5)
        for event in (highs[axis], _above(column, 0.1), _above(column, 0.9), _above(size, 0.8)):
            for lag in (lag for lag in LAGS if 8 * lag <= count):
                yield *_link(event, np.roll(event, lag)), _dependent(axis, axis, lag)
            for parts in PARTS:
                for part in range(parts if parts > 2 else 1):
                    start, stop = count * part // parts, count * (part + 1) // parts
                    within = np.zeros(count, dtype=np.bool_)
                    within[start:stop] = True
                    yield *_link(event, within), _drifting(axis, start, stop)
    if len(highs) <= MOST_CROSSED_AXES:
        for axis, other in ((a, b) for a in highs for b in highs if a != b):
            yield *_link(highs[axis], np.roll(highs[other], 1)), _dependent(axis, other, 1)


def _dependent(axis: int, other: int, lag: int) -> str:
    source = "its own value" if axis == other else f"column {other}"
    return (
        f"column {axis} depends on {source} {lag} row{'s' * (lag > 1)} before. If the log is "
        "faster than the model, keep one row for each step. If the noise itself has memory or "
        "drifts, make that part a state, and log what is left"
    )


def _drifting(axis: int, start: int, stop: int) -> str:
    return (
        f"column {axis} drifts: rows {start + 1:,} to {stop:,} are unlike the rest. Model the "
        "trend, or keep the part of the log that is like the use to come"
    )


def _above(column: Floats, level: float) -> Bools:
    """The rows above a quantile. Those at it go to the side that keeps nearer to the level."""
    limit = np.quantile(column, level, method="inverted_cdf")
    sides = [each for each in (column > limit, column >= limit) if 0 < each.sum() < len(column)]
    return min(sides, key=lambda each: abs(each.mean() + level - 1), default=column > limit)


def _link(one: Bools, other: Bools) -> tuple[float, float]:
    """The size of two events' correlation, and the log of the likelihood ratio against chance."""
    count, a, b, both = len(one), *(int(np.count_nonzero(e)) for e in (one, other, one & other))
    spread = a * (count - a) * b * (count - b)
    if not spread:
        return 0.0, 0.0
    cells = (
        (both, a * b),
        (a - both, a * (count - b)),
        (b - both, (count - a) * b),
        (count - a - b + both, (count - a) * (count - b)),
    )
    evidence = sum(seen * math.log(seen * count / margins) for seen, margins in cells if seen)
    return abs(both * count - a * b) / math.sqrt(spread), evidence
