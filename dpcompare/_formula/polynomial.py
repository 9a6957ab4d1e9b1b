"""Formulas that are linear or quadratic in `x`, as matrices."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .graph import Formula, fold, substitute, variables

# The coefficient of each product of at most two axes. The empty product is the constant term.
_Terms = dict[tuple[int, ...], float]


def quadratic_form(formula: Formula, dimension: int) -> tuple[Floats, Floats, float] | None:
    """`(Q, g, c)` with `formula = xᵀ Q x + g·x + c` and `Q` symmetric, if it is built that way."""
    (terms,) = fold([formula], _expand)
    if terms is None or not np.isfinite(list(terms.values())).all():
        return None
    Q, g = np.zeros((dimension, dimension)), np.zeros(dimension)
    for axes, coefficient in terms.items():
        if axes:
            (g if len(axes) == 1 else Q)[axes] = coefficient
    return (Q + Q.T) / 2, g, terms.get((), 0.0)


def affine_form(formulas: Sequence[Formula], states: int, inputs: int) -> Floats | None:
    """Rows `M` with `formulas = M (x, u, 1)`, if they are built that way."""
    size = states + inputs
    renamed = dict(zip(variables("u", inputs), variables("x", size)[states:], strict=True))
    rows = np.zeros((len(formulas), size + 1))
    for row, terms in zip(rows, fold(substitute(formulas, renamed), _expand), strict=True):
        if terms is None or any(len(axes) > 1 and terms[axes] for axes in terms):
            return None
        for axes in (axes for axes in terms if len(axes) < 2):
            row[axes[0] if axes else -1] = terms[axes]
    return rows if np.isfinite(rows).all() else None


def _expand(node: Formula, *arguments: _Terms | None) -> _Terms | None:
    parts = [part for part in arguments if part is not None]
    if len(parts) < len(arguments):
        return None
    if not parts:
        return {(): node.value} if node.operation == "constant" else {(node.value[1],): 1.0}
    number = node.arguments[-1].value if node.arguments[-1].operation == "constant" else None
    signs = {"add": (1, 1), "subtract": (1, -1), "negative": (-1,)}
    if node.operation in signs:
        return _sum(parts, signs[node.operation])
    if node.operation == "multiply":
        return _product(*parts)
    if node.operation == "divide" and number:
        return {axes: coefficient / number for axes, coefficient in parts[0].items()}
    return _product(parts[0], parts[0]) if node.operation == "power" and number == 2 else None


def _sum(parts: Sequence[_Terms], weights: Sequence[float]) -> _Terms:
    total: _Terms = {}
    for part, weight in zip(parts, weights, strict=True):
        for axes, coefficient in part.items():
            total[axes] = total.get(axes, 0.0) + weight * coefficient
    return total


def _product(first: _Terms, second: _Terms) -> _Terms | None:
    if max(map(len, first)) + max(map(len, second)) > 2:
        return None
    shifted = [{axes + more: each for more, each in second.items()} for axes in first]
    return _sum(shifted, list(first.values()))
