"""Sets, rules and periods as formulas, for code that is compiled."""

import numpy as np

from .._formula.graph import (
    Formula,
    apply,
    clamped,
    constant,
    two_sides,
    variable,
    variables,
    weighted_sum,
)
from .._geometry.boxes import forgiving_bounds
from .._geometry.tolerances import MEMBERSHIP
from .._model.goal.rules import Rule
from .._model.sets.state_set import Piece, StateSet

# A run's mode, and a rule's table.
MODE, TABLE = variable("mode"), variable("given")


def mode_after(rule: Rule) -> Formula:
    """`rule.after`, which leaves a run that has ended as it is."""
    bits = [holds(region) for region in rule.regions]
    column = weighted_sum([2**bit for bit in range(len(bits))], bits)
    entry = apply("max", MODE, 0) * rule.table.shape[1] + column
    return apply("if_less", MODE, 0, MODE, apply("lookup", TABLE, entry))


def holds(region: StateSet) -> Formula:
    """1 where `region.holds` a finite state, and 0 elsewhere."""
    pieces = sum(map(_in_piece, region.pieces), constant(0))
    return apply("min", pieces, 1) if len(region.pieces) > 1 else pieces


def _in_piece(piece: Piece) -> Formula:
    polytope, inside = piece.polytope, constant(1)
    states = variables("x", polytope.dimension)
    if polytope.is_box:
        for x, low, high in zip(
            states, *forgiving_bounds(polytope.bounds, polytope.leeways), strict=True
        ):
            inside = apply("if_less", x, low, 0, apply("if_less", high, x, 0, inside))
    else:
        sizes = [apply("abs", x) for x in states]
        shares = np.broadcast_to(polytope.leeways, len(polytope.b))
        for row, limit, share in zip(polytope.A, polytope.b, shares, strict=True):
            rounding = share * (weighted_sum(np.abs(row), sizes) + abs(limit))
            inside = apply("if_less", rounding + limit, weighted_sum(row, states), 0, inside)
    for left, right in map(two_sides, piece.curves):
        most = right + 2 * MEMBERSHIP * apply("abs", right)
        if_defined = apply("if_less", -1, apply("abs", left) + apply("abs", most), inside, 0)
        inside = apply("if_less", most, left, 0, if_defined)
    return inside


def wrapped(x: Formula, period: tuple[float, float] | None) -> Formula:
    """A state, put in its range if it is periodic."""
    if period is None:
        return x
    low, high = period
    turned = x - (high - low) * apply("floor", (x - low) / (high - low))
    turned = clamped(turned, low, high)
    return apply("if_less", x, low, turned, apply("if_less", high, x, turned, x))
