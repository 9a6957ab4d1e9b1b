"""Noise with a distribution of its own on each axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats, spread_points
from ..._errors import NotApplicableError, ProblemError
from ..._geometry.polytope import Polytope
from .base import POINTS, Gaussian, Noise
from .families import Axis, axis_of
from .marginal import LOWER, UPPER, Atoms
from .tails import Tails, tails_of_sum

FEW_OUTCOMES = 64


@dataclass(frozen=True, eq=False, init=False)
class Independent(Noise):
    """One `scipy.stats` distribution per axis, such as `laplace(0, 0.1)` or `Uniform(a=0, b=1)`."""

    distributions: tuple[Any, ...]

    kind = "independent"
    words = "independent-axis"

    def __init__(self, distributions: Sequence[Any]) -> None:
        if not isinstance(distributions, list | tuple) or not distributions:
            raise ProblemError("noise.distributions must be a list, with one entry for each state")
        object.__setattr__(self, "distributions", tuple(distributions))
        self._axes: list[Axis]
        axes = [axis_of(each, _field(axis)) for axis, each in enumerate(distributions)]
        object.__setattr__(self, "_axes", axes)

    @cached_property
    def _known(self) -> dict[tuple[str, float], Any]:
        """Spans and intervals, which some distributions take seconds to give."""
        return {}

    @property
    def dimension(self) -> int:
        """The number of states that the noise acts on."""
        return len(self.distributions)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` independent draws, one to a row."""
        return self._placed([axis.standard.sample(rng, count) for axis in self._axes])

    def outcomes(self, axis: int, tail: float = 0.0) -> tuple[Floats, Floats] | None:
        """Internal. An axis's values and their probabilities, if they are few but for a `tail`."""
        own, loc, scale, _ = self._axes[axis]
        if not isinstance(own, Atoms) or not (tail or np.isfinite(own.support).all()):
            return None
        occurs = own.probabilities > tail / FEW_OUTCOMES
        found = own.values[occurs] * scale + loc, own.probabilities[occurs]
        return found if occurs.sum() <= FEW_OUTCOMES else None

    def from_normals(self, normals: Floats) -> Floats:
        pairs = zip(self._axes, normals.T, strict=True)
        return self._placed([axis.standard.from_normals(column) for axis, column in pairs])

    @property
    def resampled(self) -> int:
        return 0

    def _placed(self, columns: Sequence[Any]) -> Floats:
        """Rows of noise, from values of each axis's standard distribution."""
        pairs = zip(self._axes, columns, strict=True)
        return np.column_stack([np.asarray(v) * axis.scale + axis.loc for axis, v in pairs])

    @cached_property
    def gaussian(self) -> Gaussian | None:
        if any((axis.table or {}).get("name") != "norm" for axis in self._axes):
            return None
        return Gaussian([a.loc for a in self._axes], np.diag([a.scale**2 for a in self._axes]))

    @property
    def is_separable(self) -> bool:
        return True

    @cached_property
    def points(self) -> Floats:
        ranks = spread_points(POINTS, self.dimension).argsort(axis=0).argsort(axis=0)
        levels = (ranks.T + 0.5) / POINTS
        return self._placed(
            [a.standard.inverse(v) for a, v in zip(self._axes, levels, strict=True)]
        )

    def quantiles(self, levels: Floats) -> Floats:
        return self._placed([axis.standard.quantiles(levels) for axis in self._axes])

    @cached_property
    def centre(self) -> Floats:
        return np.asarray(self.quantiles(np.array([0.5]))[0])

    def span(self, tail: float) -> tuple[Floats, Floats]:
        if ("span", tail) not in self._known:
            self._known["span", tail] = self._placed([a.standard.span(tail) for a in self._axes])
        lower, upper = self._known["span", tail]
        return lower, upper

    def along(self, direction: Floats) -> Tails:
        terms = [
            (axis.standard, weight * axis.scale, (centre - axis.loc) / axis.scale)
            for axis, weight, centre in zip(self._axes, direction, self.centre, strict=True)
            if weight
        ]
        if len(terms) != 1:
            return tails_of_sum(
                (weight * (each.outcomes[0] - centre), each.outcomes[1])
                for each, weight, centre in terms
            )
        each, weight, centre = terms[0]
        up = UPPER if weight > 0 else LOWER
        return Tails(
            lambda limits: each.beyond(centre + limits / weight, -up),
            lambda limits: each.beyond(centre + limits / weight, up),
        )

    def holding(self, probability: float) -> Polytope | None:
        if ("holding", probability) not in self._known:
            risk = abs(math.expm1(math.log(probability) / self.dimension))
            sides = self._placed([self._interval(axis, risk) for axis in range(self.dimension)])
            found = Polytope.box(*sides) if np.isfinite(sides).all() else None
            self._known["holding", probability] = found
        box: Polytope | None = self._known["holding", probability]
        return box

    def _interval(self, axis: int, risk: float) -> tuple[float, float]:
        try:
            return self._axes[axis].standard.interval(risk)
        except NotApplicableError as doubt:
            raise NotApplicableError(
                f"no guarantee rests on {_field(axis)} at a risk of {risk:.3g} a step: {doubt}. "
                "Lower beta, use another distribution, or use the dp method for an estimate"
            ) from None

    @property
    def size_text(self) -> str:
        return f"noise.distributions has {self.dimension} entries"

    def to_table(self) -> dict[str, Any]:
        for index, axis in enumerate(self._axes):
            if axis.table is None:
                raise ProblemError(
                    f"{_field(index)} is not one of the named distributions of scipy.stats with "
                    "a number for each parameter, so a file cannot hold it"
                )
        return {"distributions": [dict(axis.table or {}) for axis in self._axes]}


def _field(axis: int) -> str:
    return f"noise.distributions[{axis}]"
