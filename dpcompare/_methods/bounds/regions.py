"""Which boxes are surely in a set, and which are possibly in it."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Bools, Floats
from ..._formula.enclosure import Interval, ranges
from ..._formula.graph import Formula, constant, two_sides, variables, variables_in, weighted_sum
from ..._model.sets.state_set import Piece, StateSet
from .frame import NoiseFrame
from .mesh import TOUCH


class Face(NamedTuple):
    """The condition `sign · x[axis] ≤ sign · place`."""

    axis: int
    sign: float
    place: float


class Condition(NamedTuple):
    """`left ≤ right`. It depends on the `axes`, a bit for each, and it may be a `face`.

    `play` is how far a state may miss it by the rounding of a far origin.
    """

    left: Formula
    right: Formula
    axes: int
    face: Face | None
    play: float


class Verdict(NamedTuple):
    """For each box: whether it is all in the set, whether some of it may be, and the axes along
    which splitting it could settle that, a bit for each."""

    sure: Any
    maybe: Any
    axes: Any


class BoxTest:
    """A set as conditions on the coordinates of `frame`, or without one on its own."""

    def __init__(self, given: StateSet, frame: NoiseFrame | None = None) -> None:
        self.pieces = [list(_conditions(piece, frame)) for piece in given.pieces]

    @property
    def faces(self) -> list[tuple[int, float]]:
        """The axis and the place of each face that bounds one coordinate."""
        faces = (each.face for piece in self.pieces for each in piece)
        return [(face.axis, face.place) for face in faces if face]

    def verdict(self, box: Sequence[Interval], blurred: Bools | None = None) -> Verdict:
        """How the closed boxes lie in the set.

        Along the `blurred` axes a point has a density, so a box that only touches a face is out.
        """
        sure, maybe, axes = Verdict(np.False_, np.False_, np.int64(0))
        for piece in self.pieces:
            inside, meets, open_axes = Verdict(np.True_, np.True_, np.int64(0))
            for condition in piece:
                holds, may_hold = check(condition, box, blurred)
                inside, meets = inside & holds, meets & may_hold
                open_axes = open_axes | ~holds * condition.axes
            sure, maybe, axes = sure | inside, maybe | meets, axes | meets * open_axes
        return Verdict(sure, maybe, ~sure * axes)


def check(
    condition: Condition, box: Sequence[Interval], blurred: Bools | None = None
) -> tuple[Any, Any]:
    """Whether the condition holds all over each box, and whether it may hold anywhere in it."""
    has_density = blurred is not None and all(
        each or not condition.axes >> axis & 1 for axis, each in enumerate(blurred)
    )
    play = 0.0 if has_density else condition.play
    if condition.face:
        axis, sign, place = condition.face
        (low, high), limit = box[axis], sign * place
        least, most = (low, high) if sign > 0 else (-high, -low)
        if has_density:
            return most <= limit, least < limit
        return most <= limit, least <= limit + TOUCH * abs(limit) + play
    left, right = ranges([condition.left, condition.right], {"x": box})
    with np.errstate(invalid="ignore", over="ignore"):
        return left.high <= right.low, ~(left.low > right.high + TOUCH * abs(right.high) + play)


def _conditions(piece: Piece, frame: NoiseFrame | None) -> Iterator[Condition]:
    states = variables("x", piece.polytope.dimension)
    origin = frame.origin if frame else np.zeros(len(states))
    for row, limit in zip(piece.polytope.A, piece.polytope.b, strict=True):
        scale = np.abs(row).max() if np.count_nonzero(row) == 1 else 1.0
        # The limit is moved to the origin exactly, since its terms may all but cancel.
        moved = sum(Fraction(row[i]) * Fraction(origin[i]) for i in np.flatnonzero(origin))
        sides = weighted_sum(row / scale, states), constant(float(Fraction(limit) - moved) / scale)
        play = TOUCH * float(np.abs(row) @ np.abs(origin) / scale)
        yield _condition(frame.of_offsets(sides) if frame else sides, play)
    for curve in map(two_sides, piece.curves):
        yield _condition(frame.of_states(curve) if frame else curve, 0.0)


def _condition(sides: Sequence[Formula], play: float) -> Condition:
    left, right = sides
    axes = sum(1 << index for _, index in variables_in([left, right]))
    if axes and right.operation == "constant":
        state = variables("x", axes.bit_length())[-1]
        for sign in (1.0, -1.0):
            if left is sign * state:
                face = Face(state.value[1], sign, sign * right.value)
                return Condition(left, right, axes, face, play)
    return Condition(left, right, axes, None, play)


def halves(low: Floats, high: Floats, along: Bools) -> tuple[Floats, Floats]:
    """The corners of the lower halves of some boxes, and then of their upper halves."""
    middle = low + (high - low) / 2
    return (
        np.vstack([low, np.where(along, middle, low)]),
        np.vstack([np.where(along, middle, high), high]),
    )
