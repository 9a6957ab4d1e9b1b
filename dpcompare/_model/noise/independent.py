"""Noise with a distribution of its own on each axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._geometry.polytope import Polytope
from .base import Noise
from .families import describe_distribution
from .weights import Cells, Span, Stencil

# The ways tried to split an axis's risk between its two tails. The even split comes first, and
# another must be shorter by this share to replace it.
TAIL_SPLITS = np.array([0.5, *np.linspace(0, 1, 21)])
WORTHWHILE_GAIN = 1e-6


@dataclass(frozen=True, eq=False, init=False)
class Independent(Noise):
    """One frozen `scipy.stats` distribution per axis, such as `scipy.stats.laplace(0, 0.1)`."""

    distributions: tuple[Any, ...]

    kind = "independent"
    words = "independent-axis"

    def __init__(self, distributions: Sequence[Any]) -> None:
        if not isinstance(distributions, list | tuple) or not distributions:
            raise ProblemError("noise.distributions must be a list, with one entry for each state")
        for axis, distribution in enumerate(distributions):
            field = f"noise.distributions[{axis}]"
            if not all(hasattr(distribution, name) for name in ("cdf", "ppf", "isf", "rvs")):
                raise ProblemError(
                    f"{field} is {distribution!r}, but must be a scipy.stats distribution "
                    "such as scipy.stats.uniform(-0.1, 0.2)"
                )
            try:
                with np.errstate(all="ignore"):
                    median = np.asarray(distribution.ppf(0.5))
            except TypeError as error:
                raise ProblemError(f"{field} lacks its parameters: {error}") from None
            if median.ndim or not np.isfinite(median):
                raise ProblemError(
                    f"{field} has invalid parameters: each must be one number, the scale above 0"
                )
        object.__setattr__(self, "distributions", tuple(distributions))

    @property
    def dimension(self) -> int:
        """The number of states that the noise acts on."""
        return len(self.distributions)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` independent draws, one to a row."""
        columns = [each.rvs(size=count, random_state=rng) for each in self.distributions]
        return np.column_stack(columns).astype(np.float64)

    def span(self, tail: float) -> tuple[Floats, Floats]:
        """Internal. A box that the noise leaves through each side with probability ≤ `tail`."""
        lower = np.array([each.ppf(tail) for each in self.distributions], dtype=np.float64)
        upper = np.array([each.isf(tail) for each in self.distributions], dtype=np.float64)
        return lower, upper

    @property
    def is_separable(self) -> bool:
        return True

    def quantiles(self, levels: Floats) -> Floats:
        return np.column_stack([each.ppf(levels) for each in self.distributions])

    @cached_property
    def centre(self) -> Floats:
        return np.array([each.ppf(0.5) for each in self.distributions], dtype=np.float64)

    def weights(self, cells: Cells, tail: float) -> Stencil:
        columns = zip(cells.order.tolist(), cells.spacing.tolist(), cells.spans, strict=True)
        factors = [
            _masses(self.distributions[i], self.centre[i], h, s, tail) for i, h, s in columns
        ]
        return Stencil(tuple(span[0] for span in cells.spans), tuple(factors))

    def holding(self, probability: float) -> Polytope | None:
        risk = abs(math.expm1(math.log(probability) / self.dimension))
        sides = np.array([_short_interval(each, risk) for each in self.distributions])
        return Polytope.box(*sides.T) if np.isfinite(sides).all() else None

    @property
    def size_text(self) -> str:
        return f"noise.distributions has {self.dimension} entries"

    def to_table(self) -> dict[str, Any]:
        tables = []
        for axis, distribution in enumerate(self.distributions):
            name, parameters = describe_distribution(distribution, f"noise.distributions[{axis}]")
            numbers = {k: v if math.isfinite(v) else str(v) for k, v in parameters.items()}
            tables.append({"name": name} | numbers)
        return {"distributions": tables}


def _masses(distribution: Any, centre: float, spacing: float, span: Span, tail: float) -> Floats:
    edges = centre + (np.arange(span[0], span[1] + 2.0) - 0.5) * spacing
    with np.errstate(all="ignore"):
        masses = np.maximum(np.diff(distribution.cdf(edges)), 0.0)
        bounded = np.isfinite([distribution.ppf(0), distribution.ppf(1)]).all()
    return np.asarray(masses if bounded else masses * (1 - tail), dtype=np.float64)


def _short_interval(distribution: Any, risk: float) -> tuple[float, float]:
    """An interval that one axis leaves with probability at most `risk`."""
    with np.errstate(all="ignore"):
        lower = distribution.ppf(risk * TAIL_SPLITS)
        upper = distribution.isf(risk * (1 - TAIL_SPLITS))
    if hasattr(distribution, "support"):
        # A discrete distribution's ppf(0) is one below its least value.
        lower = np.maximum(lower, distribution.support()[0])
    widths = np.where(np.isnan(upper - lower), np.inf, upper - lower)
    best = widths.argmin() if widths.min() < widths[0] * (1 - WORTHWHILE_GAIN) else 0
    return lower[best], upper[best]
