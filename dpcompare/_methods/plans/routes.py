"""Any goal, as margins that a path must keep positive.

A step's rule becomes *moves*. A move leads from one mode to another, if the state is in certain
pieces of sets and out of others. A *route* is a move for each step, from mode 0 to success. So one
search for the cheapest route chooses the step of arrival, the piece of a union, and the order and
the timing of a task's stages.
"""

import itertools
import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints, spread_points
from ..._errors import LimitError
from ..._formula.graph import (
    Formula,
    apply,
    constant,
    derivatives,
    evaluate,
    variables,
    weighted_sum,
)
from ..._model.goal.rules import LOST, WON, Rule
from ..._model.problem import Problem
from ..._model.sets.state_set import Piece

MOST_MOVES = 2000
# The points at which a curve's slope is tried, and the number of them nearest to it that count.
TRIED, NEAREST = 512, 16


class Move(NamedTuple):
    """It needs `margins ≥ 0`, which put the state in the pieces `within`, among other things."""

    mode: int
    following: int
    margins: tuple[Formula, ...]
    within: tuple[Piece, ...]


def moves_by_step(problem: Problem, box: Floats) -> list[list[Move]]:
    """The moves of the steps 0 to N. Margins are distances, in shares of the sides of `box`."""
    rules = [problem.goal.rule(step) for step in range(problem.horizon + 1)]
    as_good, found = _as_good(set(rules), problem.goal.modes), dict[Rule, list[Move]]()
    for step, rule in enumerate(rules):
        if rule not in found:
            # Only a win can follow a state that has left an obstacle through a wall.
            walls = np.array(problem.goal.domain(step).bounds)
            moves = _moves(rule, as_good, box, walls)
            found[rule] = list(itertools.islice(moves, MOST_MOVES + 1))
            if len(found[rule]) > MOST_MOVES:
                raise LimitError(
                    f"the goal has over {MOST_MOVES:,} ways to take one step, which is too many "
                    "for plans; use fewer regions, or fewer pieces in them"
                )
    return [found[rule] for rule in rules]


def _as_good(rules: set[Rule], modes: int) -> Bools:
    """`[p, q]`: whether all that wins from the mode q wins from p. WON and LOST index it too."""
    as_good = np.ones((modes + 2, modes + 2), np.bool_)
    as_good[:WON, WON] = as_good[LOST, :LOST] = False
    while True:
        before = as_good.copy()
        for table in (rule.table for rule in rules):
            as_good[:modes, :modes] &= before[table[:, None], table[None]].all(axis=2)
        if (as_good == before).all():
            return as_good


def _moves(rule: Rule, as_good: Bools, box: Floats, walls: Floats) -> Iterator[Move]:
    outside = [[_outside(piece, box, walls) for piece in each.pieces] for each in rule.regions]
    inside = {piece: margins_of(piece, box) for each in rule.regions for piece in each.pieces}
    for mode, row in enumerate(rule.table):
        # A state that leads to a better mode than was planned does no harm.
        ways = [(int(to), c) for to in sorted({*row} - {LOST}) for c in _cubes(as_good[row, to])]
        for to, cube in ways:
            if any(c == cube and as_good[t, to] and not as_good[to, t] for t, c in ways):
                continue
            kept_out = [margin for bit in cube if not cube[bit] for margin in outside[bit]]
            for within in itertools.product(*(rule.regions[b].pieces for b in cube if cube[b])):
                margins = [margin for piece in within for margin in inside[piece]]
                yield Move(mode, to, tuple(dict.fromkeys(margins + kept_out)), within)


def _cubes(allowed: Bools) -> Iterator[dict[int, int]]:
    """Settings of the fewest bits, which cover the `allowed` columns and no other."""
    columns, left = np.arange(len(allowed)), allowed.copy()
    bits = range(len(allowed).bit_length() - 1)
    while left.any():
        column, fixed = int(left.argmax()), len(allowed) - 1
        for bit in bits:
            if allowed[(columns ^ column) & (fixed ^ 1 << bit) == 0].all():
                fixed ^= 1 << bit
        left &= (columns ^ column) & fixed != 0
        yield {bit: column >> bit & 1 for bit in bits if fixed >> bit & 1}


def margins_of(piece: Piece, box: Floats, faces: Ints | None = None) -> list[Formula]:
    """About how far inside each face and each curve a point lies."""
    x, A, b = variables("x", box.shape[1]), piece.polytope.A, piece.polytope.b
    lengths = np.linalg.norm(A * (box[1] - box[0]), axis=1)
    lengths[lengths == 0] = 1.0
    flat = [
        weighted_sum(-A[i] / lengths[i], x) + float(b[i] / lengths[i])
        for i in (range(len(b)) if faces is None else faces)
        if b[i] < math.inf
    ]
    around = np.clip(piece.bounds, *box)
    return flat + [curve * (-1 / _slope(curve, box, around)) for curve in piece.curves]


def _outside(piece: Piece, box: Floats, walls: Floats) -> Formula:
    """A point need be past only one face or curve. A face with no room behind it is no way out."""
    A, b = piece.polytope.A, piece.polytope.b
    reach = np.where(A > 0, walls[1], np.where(A < 0, walls[0], 0.0))
    margins = margins_of(piece, box, np.flatnonzero((A * reach).sum(axis=1) > b))
    margins = margins or margins_of(piece, box) or [constant(1)]
    return -reduce(lambda one, other: apply("min", one, other), margins)


def _slope(curve: Formula, box: Floats, around: Floats) -> float:
    """How steep a curve's formula usually is where it is 0."""
    x, sides = variables("x", box.shape[1]), box[1] - box[0]
    points = around[0] + spread_points(TRIED, len(x)) * (around[1] - around[0])
    found = evaluate([curve, *(derivatives([curve], each)[0] for each in x)], x=points)
    slopes = np.linalg.norm(found[:, 1:] * sides, axis=1)
    usable = np.isfinite(found).all(axis=1) & (slopes > 0)
    nearest = np.argsort(np.abs(found[usable, 0]) / slopes[usable])[:NEAREST]
    return float(np.median(slopes[usable][nearest])) if usable.any() else 1.0
