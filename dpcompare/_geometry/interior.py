"""Is `A x ≤ b` empty, flat or solid? Each answer is checked on the rows themselves.

A linear program only proposes. The set is solid when a point has more slack than rounding in every
row. Otherwise there are weights `y ≥ 0` with `yᵀA = 0`, and the weighted slack, which is then the
same at every point, is negative (empty) or zero (flat: the weighted rows are equalities). An
equality eliminates one variable, and the search goes on among the rest.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._errors import NumericalError
from .linear_program import LinearProgram
from .scaling import axis_scales, balance_axes
from .tolerances import FLATNESS, cancel

# The quantiles of the rows' distances that are tried as units of length.
RANKS = (0.5, 1.0, 0.0)
# The most linear programs spent on each, and the most that one of them stretches the space.
ROUNDS = 8
STRETCH = 1e6
# In multiples of a row's rounding: the slack that a program is asked to leave, and the most
# weighted slack that still counts as none.
SOUGHT_SLACK, NO_SLACK = 2, 3


@dataclass(frozen=True, eq=False)
class Interior:
    """The set is the points `origin + span @ z` with `rows @ z ≤ limits`."""

    origin: Floats
    span: Floats
    rows: Floats
    limits: Floats
    point: Floats
    """A `z` with slack in every row."""
    loose: Ints
    """Which of the given rows `rows` are. The others are constant on the set."""
    equalities: Ints
    """Independent given rows that hold with equality on the whole set."""


class _System:
    """Halfspaces `[G | h]` over the variables that are left, and the way back to all of them."""

    def __init__(self, A: Floats, b: Floats) -> None:
        self.count, dimension = A.shape
        # Below the halfspaces stands [span | −origin], which is substituted in the same way.
        self.table = np.vstack([np.column_stack([A, b]), np.eye(dimension, dimension + 1)])
        self.terms = np.abs(self.table)

    @property
    def G(self) -> Floats:
        return self.table[: self.count, :-1]

    @property
    def h(self) -> Floats:
        return self.table[: self.count, -1]

    @property
    def span(self) -> Floats:
        return self.table[self.count :, :-1]

    @property
    def origin(self) -> Floats:
        return -self.table[self.count :, -1]

    def substitute(self, row: int, column: int) -> None:
        """Take `row` as an equality, and use it to remove the variable `column`."""
        shares = self.table[:, column] / self.table[row, column]
        doubts = np.where(shares, self.terms[:, column], 0) / abs(self.table[row, column])
        terms = np.maximum(self.terms, np.outer(np.abs(shares), self.terms[row]))
        terms = np.maximum(terms, np.outer(doubts, np.abs(self.table[row])))
        table = cancel(self.table - np.outer(shares, self.table[row]), terms)
        self.table, self.terms = np.delete(table, column, 1), np.delete(terms, column, 1)


def find_interior(A: Floats, b: Floats) -> Interior | None:
    """A point inside `A x ≤ b`, relative to the flat that the set spans. `None` if it is empty."""
    system = _System(A, b)
    equalities: list[int] = []
    while True:
        varies = system.G.any(axis=1)
        if (system.h[~varies] < 0).any():
            return None
        loose = np.flatnonzero(varies)
        G, h, terms = system.G[loose], system.h[loose], system.terms[loose]
        point, weights = _search(G, h, terms)
        slack, sizes = _slack(G, h, terms, point)
        if weights is None:
            return Interior(
                system.origin, system.span, G, h, point, loose, np.array(equalities, np.int64)
            )
        if weights @ slack < -FLATNESS * (weights @ sizes):
            return None
        # The row that weighs most is the one that is surest to have no slack anywhere.
        scales = axis_scales(G, slack, sizes)
        row = int(np.argmax(weights * (sizes if weights @ sizes else np.abs(G) @ scales)))
        equalities.append(loose[row])
        terms[weights > 0, -1] = sizes[weights > 0]
        system.terms[loose] = terms
        system.substitute(loose[row], int(np.argmax(np.abs(G[row]) * scales)))


def split_lines(A: Floats, scales: Floats) -> tuple[Bools, Floats]:
    """Axes on which `A` has full rank, and columns that span the directions that no row sees."""
    system = _System(A, np.zeros(len(A)))
    norms, free = np.abs(A) @ scales, list(range(A.shape[1]))
    while system.G.any():
        sizes = np.abs(system.G) * scales[free] / norms[:, None]
        row, column = divmod(int(sizes.argmax()), len(free))
        system.substitute(row, column)
        del free[column]
    return ~np.isin(np.arange(A.shape[1]), free), system.span


def deepen(G: Floats, h: Floats) -> Floats:
    """For a bounded set `G z ≤ h` with 0 inside it, a point that is at least as far inside."""
    best = np.zeros(G.shape[1])
    for rank in RANKS if len(best) else ():
        slack = h - G @ best
        scales = axis_scales(G, slack, slack, rank)
        point = best + scales * _deepest_point(G * scales, slack, 1)[0]
        if (G @ point < h).all() and np.log((h - G @ point) / slack).sum() > 0:
            best = point
    return best


def _slack(G: Floats, h: Floats, terms: Floats, point: Floats) -> tuple[Floats, Floats]:
    """Each row's slack at `point`, and the size of the terms that make it up."""
    return h - G @ point, terms[:, :-1] @ np.abs(point) + terms[:, -1]


def _search(G: Floats, h: Floats, terms: Floats) -> tuple[Floats, Floats | None]:
    """A point with slack in every row, or a nearest miss and weights that prove there is none."""
    origin = np.zeros(G.shape[1])
    if _is_inside(G, h, terms, origin):
        return origin, None
    for rank in RANKS:
        if (found := _close_in(G, h, terms, rank)) is not None:
            return found
    raise NumericalError(
        "cannot tell whether a polytope is empty: its rows are parallel to within rounding"
    )


def _is_inside(G: Floats, h: Floats, terms: Floats, point: Floats) -> bool:
    slack, sizes = _slack(G, h, terms, point)
    return bool((slack > FLATNESS * sizes).all())


def _close_in(
    G: Floats, h: Floats, terms: Floats, rank: float
) -> tuple[Floats, Floats | None] | None:
    """`_search` with one choice of units, by programs that each look closer. None if they fail."""
    point, stretch = np.zeros(G.shape[1]), np.eye(G.shape[1])
    for attempt in range(ROUNDS):
        slack, sizes = _slack(G, h, terms, point)
        scales = axis_scales(G, slack, sizes, rank)
        axes = (scales if attempt else balance_axes(G, scales))[:, None] * stretch
        spare = slack - SOUGHT_SLACK * FLATNESS * sizes
        step, weights = _deepest_point(G @ axes, spare, least_unit=0 if attempt else 1)
        point = cancel(point + axes @ step, np.abs(point))
        if _is_inside(G, h, terms, point):
            return point, None
        # A weight that is only a trace may be the solver's error, so first try without those.
        notable = weights * np.linalg.norm(G @ axes, axis=1) > FLATNESS
        for proof in (np.where(notable, weights, 0), weights):
            if _rules_out_slack(proof, G, h, terms, point, leeway=2**attempt):
                # Rows too nearly parallel to hold a point between them count as cancelling.
                terms[proof > 0] *= max(1, _leftover(proof, G, terms).max())
                return point, proof
        # Where the rows do not cancel there is a way out, too gentle for the program to see.
        way = np.where(_leftover(weights, G, terms) > 1, weights @ G, 0) @ axes
        if slope := np.linalg.norm(way):
            stretch += min(1 / slope, STRETCH) * np.outer(stretch @ way / slope, way / slope)
    return None


def _leftover(weights: Floats, G: Floats, terms: Floats) -> Floats:
    """What is left of the weighted sum of the rows on each axis, in multiples of its rounding."""
    rounding = np.maximum(FLATNESS * weights @ terms[:, :-1], np.finfo(np.float64).tiny)
    with np.errstate(over="ignore"):
        return np.asarray(np.abs(weights @ G) / rounding)


def _rules_out_slack(
    weights: Floats, G: Floats, h: Floats, terms: Floats, point: Floats, leeway: float
) -> bool:
    """Whether the weighted rows cancel and leave no slack, so that the set is flat or empty.

    To show it flat they may miss cancelling by `leeway` times their rounding, but not to show it
    empty.
    """
    slack, sizes = _slack(G, h, terms, point)
    gap, rounding = weights @ slack, FLATNESS * (weights @ sizes)
    cancels = _leftover(weights, G, terms).max() <= (1 if gap < -rounding else leeway)
    return bool(weights.any() and gap <= NO_SLACK * rounding and cancels)


def _deepest_point(G: Floats, slack: Floats, least_unit: float) -> tuple[Floats, Floats]:
    """The centre of a largest ball in `G z ≤ slack`, and the weights on the rows that limit it.

    The radius may be negative. The unit of length is the worst violation, so that each round
    looks closer than the last, or `least_unit` if that is more.
    """
    norms = np.linalg.norm(G, axis=1)
    distances = slack / norms
    unit = max(-distances.min(), least_unit) or 1.0
    radius = np.eye(G.shape[1] + 1)[-1]
    rows = np.vstack([np.column_stack([G / norms[:, None], np.ones(len(G))]), radius])
    with np.errstate(over="ignore"):
        program = LinearProgram.over(rows, np.append(distances / unit, 1.0))
    deepest = program.maximize(radius)
    if deepest.solution is None:
        raise NumericalError("a bounded linear program was reported as unbounded")
    return unit * deepest.point[:-1], np.maximum(deepest.duals[:-1], 0) / norms
