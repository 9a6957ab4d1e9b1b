"""Sets given by inequalities, such as discs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..._errors import ProblemError
from ..._formula.graph import Formula, substitute, two_sides, variable, variables, variables_in
from ..._formula.parser import Names, parse_inequality, to_text
from ..._formula.polynomial import quadratic_form
from ..._formula.scope import Scope, as_constants, as_texts, count_and_names
from ..._geometry.polytope import Polytope
from ..._messages import quoted
from .state_set import Piece, StateSet


class Inequalities(StateSet):
    """The points of `within`, or of all space, at which every inequality in `where` holds.

    `where` is a text such as `"x^2 + y^2 <= 0.25"`, or a list of them, as in a problem file. `axes`
    is the number of coordinates, or a list of their names. They are also `x1`, `x2`, and so on, or
    `u1`, `u2` for a set of inputs. The set has `.dimension` and `.contains(points)`.
    """

    def __init__(
        self,
        where: str | Sequence[str],
        axes: int | Sequence[str],
        within: Polytope | None = None,
        constants: Mapping[str, float | str] | None = None,
    ) -> None:
        size, labels = count_and_names(axes, "axes", least=1)
        if within is not None and not (isinstance(within, Polytope) and within.dimension == size):
            raise ProblemError(f"within is {within!r}, but must be a Polytope with {size} axes")
        names = Scope(size, 0, labels, (), as_constants(constants, "constants")).names
        names |= {f"u{axis + 1}": variable("x", axis) for axis in range(size)}
        piece = piece_where(as_texts(where, "where"), names, "x", size, within, "where")
        super().__init__(size, [piece])

    def __repr__(self) -> str:
        (piece,) = self.pieces
        return f"Inequalities({where_of(piece, 'x')!r}, {self.dimension}, {piece.polytope!r})"


def piece_where(
    texts: Sequence[str], names: Names, family: str, size: int, within: Polytope | None, field: str
) -> Piece:
    """The piece on which `texts`, in the variables of `family`, all hold.

    Linear inequalities become faces of its polytope, so that every method takes them.
    """
    polytope = within or Polytope.box([-np.inf] * size, [np.inf] * size)
    curves = []
    for index, text in enumerate(texts):
        place = f"{field}[{index}]" if len(texts) > 1 else field
        found = parse_inequality(text, names, place)
        if any(each != family for each, _ in variables_in(found)):
            other = "an input" if family == "x" else "a state"
            raise ProblemError(f"{place} is {quoted(text)}, but this set cannot depend on {other}")
        for curve in _renamed(found, family, "x", size):
            form = quadratic_form(curve, size)
            if form is not None and not form[0].any():
                polytope = polytope.intersect(Polytope([form[1]], [0.0 - form[2]]))
            else:
                parse_inequality(_text(curve, place), Scope(size).names, place)  # It can be saved.
                curves.append(curve)
    return Piece(polytope, tuple(curves))


def where_of(piece: Piece, family: str) -> list[str]:
    """The texts from which `piece_where` builds the very curves of `piece` again."""
    curves = _renamed(piece.curves, "x", family, piece.polytope.dimension)
    return [_text(curve, "where") for curve in curves]


def _text(curve: Formula, field: str) -> str:
    return " <= ".join(to_text(side, field) for side in two_sides(curve))


def _renamed(curves: Sequence[Formula], old: str, new: str, size: int) -> list[Formula]:
    return substitute(curves, dict(zip(variables(old, size), variables(new, size), strict=True)))
