"""The plane, or the line, in which a problem is drawn and its sets' areas are measured."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, as_count, as_number
from .._errors import ProblemError
from .._geometry.region import Region
from .._model.labels import label, state_names
from .._model.problem import Problem

SectionChoice = Mapping[Any, float | None] | None
NAMES_IN_A_MESSAGE = 8


@dataclass(frozen=True)
class Section:
    """The one or two `axes` that are drawn, in that order, and the value of every other axis."""

    axes: tuple[int, ...]
    fixed: dict[int, float]

    @classmethod
    def choose(
        cls, problem: Problem, choice: SectionChoice = None, off_walls: bool = False
    ) -> "Section":
        """Complete a user's choice, which maps an axis to its value, or to None to draw it.

        The first axes that are not fixed are drawn. Any other is fixed at 0 if the target's range
        on that axis holds 0, and otherwise in the middle of that range. Where the target leaves an
        axis free, the safe set's range counts. `off_walls` avoids a 0 at which the safe set ends.
        """
        given = _by_number(problem, choice)
        axes = [axis for axis, value in given.items() if value is None]
        if len(axes) > 2:
            raise ProblemError(f"section names {len(axes)} axes to draw, but a plot has only two")
        unnamed = [axis for axis in range(problem.dimension) if axis not in given]
        axes += unnamed[: 2 - len(axes)]
        if not axes:
            raise ProblemError("section fixes every axis, but must leave one or two to draw")
        fixed = {}
        for axis in range(problem.dimension):
            if axis not in axes:
                value = given.get(axis)
                fixed[axis] = _through_target(problem, axis, off_walls) if value is None else value
        through = problem.wrap(
            np.array([fixed.get(axis, 0.0) for axis in range(problem.dimension)])
        )
        return cls(tuple(axes), {axis: float(through[axis]) for axis in fixed})

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> "Section":
        """The inverse of `entry`."""
        fixed = {axis: value for axis, value in enumerate(entry["through"]) if value is not None}
        return cls(tuple(entry["axes"]), fixed)

    @property
    def entry(self) -> dict[str, Any]:
        """The section as the report gives it."""
        dimension = len(self.axes) + len(self.fixed)
        return {"axes": list(self.axes), "through": [self.fixed.get(i) for i in range(dimension)]}

    def cut(self, region: Region) -> Region:
        """The part of `region` in the section, with its axes in rising order."""
        return region.section(self.fixed) if self.fixed else region

    def lift(self, points: Floats) -> Floats:
        """The full states of a batch of points of the section."""
        states = np.empty((len(points), len(self.axes) + len(self.fixed)))
        states[:, list(self.axes)] = points
        states[:, list(self.fixed)] = list(self.fixed.values())
        return states

    def describe(self, names: list[str]) -> str:
        """`vx = 0, vy = 0`; or, where many axes share one value, `all other states at 0`."""
        values = list(self.fixed.values())
        if len(values) <= 4:
            return ", ".join(f"{label(names[i])} = {value:g}" for i, value in self.fixed.items())
        usual = max(set(values), key=values.count)
        odd = [f"{label(names[i])} = {v:g}" for i, v in self.fixed.items() if v != usual]
        if len(odd) > 4:
            return f"{', '.join(odd[:4])} and {len(values) - 4} more fixed states"
        return ", ".join([*odd, f"all other states at {usual:g}"])


def _by_number(problem: Problem, choice: SectionChoice) -> dict[int, float | None]:
    if choice is not None and not isinstance(choice, Mapping):
        raise ProblemError(f"section is {choice!r}, but must map axes to values, as in {{2: 0.0}}")
    given: dict[int, float | None] = {}
    for key, value in (choice or {}).items():
        axis = _axis_number(problem, key)
        if axis in given:
            raise ProblemError(f"section names the axis {state_names(problem)[axis]!r} twice")
        given[axis] = None if value is None else as_number(value, f"section[{key!r}]")
    return given


def _axis_number(problem: Problem, key: object) -> int:
    """The axis that a state's name, `x1` to `xn`, or a number from 0 stands for."""
    names, size = state_names(problem), problem.dimension
    if isinstance(key, str):
        if key in names:
            return names.index(key)
        lowered, numbered = [name.lower() for name in names], [f"x{i + 1}" for i in range(size)]
        for spellings in (lowered, numbered, [str(i) for i in range(size)]):
            if spellings.count(key.lower()) == 1:
                return spellings.index(key.lower())
    elif (axis := as_count(key, "an axis of section", least=0)) < size:
        return axis
    listed = ", ".join(map(label, names[:NAMES_IN_A_MESSAGE]))
    more = ", …" if size > NAMES_IN_A_MESSAGE else ""
    raise ProblemError(
        f"section names the axis {key!r}, but the axes are {listed}{more}, "
        f"or by number 0 to {size - 1}"
    )


def _through_target(problem: Problem, axis: int, off_walls: bool) -> float:
    # Of a union, the first part. A task has no target, and its first region stands in.
    sets = [problem.target_set, *problem.region_sets.values(), problem.safe_set(0)]
    piece = next(piece for each in sets for piece in each.pieces)
    lower, upper = (float(side[axis]) for side in piece.bounds)
    if lower == -np.inf and upper == np.inf:
        lower, upper = (float(side[axis]) for side in problem.safe_set(0).bounds)
    # A section along a wall of the safe set shows little, as noise ends most runs there.
    walls = [side[axis] for side in problem.safe_set(0).bounds if off_walls]
    is_on_wall = 0 in walls and np.isfinite([lower, upper]).all() and not problem.periods[axis]
    if (lower <= 0 <= upper and not is_on_wall) or lower > upper:
        return 0.0
    return float(np.mean([side for side in (lower, upper) if np.isfinite(side)]))
