"""The sets of a problem file: safe set, target, obstacles, regions and inputs."""

import dataclasses
import re
from typing import Any

import numpy as np

from ..._arrays import as_matrix, as_vector
from ..._errors import ProblemError
from ..._geometry.polytope import Polytope
from ..._limits import MAX_DIMENSION, check_limit
from ..._messages import quoted
from ..._model.inputs import FiniteInputs
from ..._model.sets.inequalities import piece_where, where_of
from ..._model.sets.obstacle import Obstacle
from ..._model.sets.state_set import StateSet, as_set
from .fields import Fields, Origin, Table, renamed, to_data

SET_KEYS = ("lower", "upper", "A", "b", "where")


def read_set(fields: Fields) -> Polytope | StateSet:
    """A set of states."""
    scope = fields.origin.scope
    polytope = _polytope(fields, scope.states)
    if "where" not in fields and polytope is not None:
        return polytope
    texts, field = _where(fields), fields.name("where")
    piece = piece_where(texts, scope.names, "x", scope.states, polytope, field)
    return StateSet(scope.states, [piece])


def read_union(value: object, place: str, origin: Origin) -> Any:
    """One set of states, or a list of them."""
    if not isinstance(value, list):
        return read_set(Fields(value, place, SET_KEYS, origin))
    return [read_set(Fields(t, f"{place}[{i}]", SET_KEYS, origin)) for i, t in enumerate(value)]


def read_regions(top: Fields) -> dict[str, Any]:
    """The named sets of a task."""
    return {
        name: read_union(value, f"regions.{quoted(name)[1:-1]}", top.origin)
        for name, value in top.named("regions").items()
    }


def read_obstacles(top: Fields) -> list[Polytope | StateSet | Obstacle]:
    """The entries of `avoid`."""
    obstacles: list[Polytope | StateSet | Obstacle] = []
    for index, table in enumerate(
        top["avoid"] if isinstance(top["avoid"], list) else [top["avoid"]]
    ):
        fields = Fields(table, f"avoid[{index}]", (*SET_KEYS, "steps"), top.origin)
        region = read_set(fields)
        steps = fields.array("steps", null=np.inf).ravel().tolist() if "steps" in fields else None
        with renamed("^", f"{fields.place}."):
            obstacles.append(region if steps is None else Obstacle(region, steps))
    return obstacles


def read_inputs(fields: Fields) -> Polytope | StateSet:
    """The input set. It comes before the system, so it sets its own size."""
    if "values" in fields:
        fields.form(("values",), SET_KEYS)
        return FiniteInputs(fields.array("values"))
    polytope = _polytope(fields, None)
    if "where" not in fields and polytope is not None:
        return polytope
    texts, scope = _where(fields), fields.origin.scope
    numbers = map(int, re.findall(r"\bu([0-9]{1,9})\b", " ".join(texts)))
    size = polytope.dimension if polytope else len(scope.input_names) or max(numbers, default=1)
    check_limit(size, MAX_DIMENSION, "inputs", "axes")
    names = dataclasses.replace(scope, inputs=size).names
    return StateSet(size, [piece_where(texts, names, "u", size, polytope, "inputs.where")])


def write_set(given: Any, family: str = "x") -> Table | list[Table]:
    """The table from which the same set is read again. A union gives a list of them."""
    if isinstance(given, tuple):
        return [_write_piece(each, family) for each in given]
    return _write_piece(given, family)


def _write_piece(given: Polytope | StateSet | Obstacle, family: str) -> Table:
    if isinstance(given, FiniteInputs):
        return {"values": given.values.tolist()}
    if isinstance(given, Obstacle):
        return _write_piece(given.region, family) | {"steps": to_data(given.steps)}
    (piece,) = as_set(given).pieces
    where = {"where": where_of(piece, family)} if piece.curves else {}
    return _write_polytope(piece.polytope) | where


def _write_polytope(polytope: Polytope) -> Table:
    """As a box where that gives the very same rows again, and otherwise row by row."""
    if polytope.is_box and not polytope.is_empty:
        lower, upper = polytope.bounds
        box = Polytope.box(lower, upper) if np.all(lower <= upper) else Polytope.empty(len(lower))
        if (box.A.tobytes(), box.b.tobytes()) == (polytope.A.tobytes(), polytope.b.tobytes()):
            return {"lower": to_data(lower.tolist()), "upper": to_data(upper.tolist())}
    return {"A": polytope.A.tolist(), "b": polytope.b.tolist()}


def _where(fields: Fields) -> list[str]:
    if "where" not in fields or not (texts := fields.texts("where")):
        finite = ", or values" if fields.place == "inputs" else ""
        raise ProblemError(f"{fields.place} needs lower and upper, or A and b, or where{finite}")
    return texts


def _polytope(fields: Fields, states: int | None) -> Polytope | None:
    """A box, halfspaces, or both at once."""
    box = _box(fields, states) if "lower" in fields or "upper" in fields else None
    if "A" not in fields and "b" not in fields:
        return box
    if box is None:
        return _halfspaces(fields, states)
    return box.intersect(_halfspaces(fields, box.dimension))


def _box(fields: Fields, states: int | None) -> Polytope:
    sides = []
    for key, unlimited in (("lower", -np.inf), ("upper", np.inf)):
        field = fields.name(key)
        if key not in fields:
            raise ProblemError(f"{field} is missing; for a side with no limit, give {unlimited}")
        side = as_vector(fields.array(key, null=unlimited), field, infinite=True)
        _check_size(len(side), states, field, "entries")
        if (side == -unlimited).any():
            raise ProblemError(f"{field} has {-unlimited}; for no limit, give {unlimited}")
        sides.append(side)
    fields.origin.spend(2 * len(sides[0]) ** 2, fields.place)
    with renamed("^", f"{fields.place}."):
        return Polytope.box(*sides)


def _halfspaces(fields: Fields, size: int | None) -> Polytope:
    b = as_vector(fields.array("b"), fields.name("b"), infinite=True)
    A = fields.array("A")
    if A.ndim == 1 and A.size:  # One row or one column, as MATLAB's jsonencode writes both.
        A = A[None, :] if len(b) == 1 else A[:, None] if len(b) == len(A) else A
    A = as_matrix(A, fields.name("A"))
    if fields.place != "inputs" or size is None:
        _check_size(A.shape[1], size, fields.name("A"), "columns")
    elif A.shape[1] != size:
        raise ProblemError(
            f"inputs.A has {A.shape[1]} columns, but inputs.lower has {size} entries"
        )
    with renamed("^", f"{fields.place}."):
        return Polytope(A, b)


def _check_size(size: int, states: int | None, field: str, unit: str) -> None:
    check_limit(size, MAX_DIMENSION, field, unit)
    if states is not None and size != states:
        raise ProblemError(f"{field} has {size} {unit}, but the system has {states} states")
    if size == 0:
        raise ProblemError(f"{field} is empty, but must hold numbers")
