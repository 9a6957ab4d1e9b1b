"""Noise that enters through a matrix: `G w`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_floats, as_matrix, shape_text
from ..._errors import ProblemError
from ..._geometry.ellipsoid import Ellipsoid
from .base import Disturbance, Gaussian, Noise, narrowed
from .tails import Tails


def noise_through(G: ArrayLike, noise: Noise) -> Noise:
    """The noise `G w`, where `w` is `noise`. `G` has a row for each state.

    If `w` is Gaussian then so is the result, and every proof takes it.
    """
    if not isinstance(noise, Noise):
        raise ProblemError(f"noise is {noise!r}, but must be a noise such as Gaussian(...)")
    G = as_floats(G, "noise.G")
    G = as_matrix(G[:, None] if G.ndim == 1 and noise.dimension == 1 else G, "noise.G")
    if G.shape[1] != noise.dimension or not len(G):
        raise ProblemError(
            f"noise.G is {shape_text(G)}, but must have a column for each axis of the noise, "
            f"and {noise.size_text}"
        )
    if gaussian := noise.gaussian:
        factor = G @ gaussian.factor
        return Gaussian(G @ gaussian.mean, factor @ factor.T)
    return Mapped(G, noise)


@dataclass(frozen=True, eq=False)
class Mapped(Noise):
    """`G w`, for a `w` that is not Gaussian. Every answer comes from that of `w`."""

    G: Floats
    source: Noise

    def __post_init__(self) -> None:
        for name in ("kind", "words", "confidence", "why_no_set", "deviation_formulas"):
            object.__setattr__(self, name, getattr(self.source, name))

    @property
    def dimension(self) -> int:
        return len(self.G)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.source.sample(rng, count) @ self.G.T

    @property
    def normals(self) -> int:
        return self.source.normals

    def from_normals(self, normals: Floats) -> Floats:
        return self.source.from_normals(normals) @ self.G.T

    @property
    def resampled(self) -> int:
        return self.source.resampled

    def widest(self, x: Floats, u: Floats) -> Noise:
        widest = self.source.widest(x, u)
        return self if widest is self.source else noise_through(self.G, widest)

    def deviations_at(self, x: Floats, u: Floats) -> Floats:
        return self.source.deviations_at(x, u)

    @property
    def mixing(self) -> Floats:
        return self.G @ self.source.mixing

    @property
    def features(self) -> frozenset[str]:
        return self.source.features

    @property
    def is_separable(self) -> bool:
        return self.source.is_separable and bool((np.count_nonzero(self.G, axis=0) <= 1).all())

    @cached_property
    def points(self) -> Floats:
        return self.source.points @ self.G.T

    @cached_property
    def centre(self) -> Floats:
        return self.G @ self.source.centre

    @cached_property
    def covariance_like(self) -> Floats:
        return self.G @ self.source.covariance_like @ self.G.T

    @cached_property
    def widths(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance_like), 0.0))

    def span(self, tail: float) -> tuple[Floats, Floats]:
        terms = max(1, np.count_nonzero(self.G, axis=1).max())
        ends = [self.G * np.where(self.G, side, 0.0) for side in self.source.span(tail / terms)]
        return np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)

    def along(self, direction: Floats) -> Tails:
        return self.source.along(direction @ self.G)

    def holding(self, probability: float) -> Disturbance | None:
        held = self.source.holding(probability)
        if isinstance(held, Ellipsoid):
            return Ellipsoid(self.G @ held.center, narrowed(self.G @ held.factor))
        return None if held is None else held.transform(self.G)

    def holding_advice(self, probability: float) -> str:
        return self.source.holding_advice(probability)

    @property
    def guarantee_caveat(self) -> str:
        return self.source.guarantee_caveat

    @property
    def estimate_caveat(self) -> str:
        return self.source.estimate_caveat

    @property
    def size_text(self) -> str:
        return f"noise.G has {len(self.G)} rows"

    def to_table(self) -> dict[str, Any]:
        table = self.source.to_table()
        return table | {"G": (self.G @ table["G"] if "G" in table else self.G).tolist()}

    def probes(self, x: Floats, u: Floats) -> Floats:
        # Quantiles tell nothing of how the axes go together, and `G` does.
        return np.vstack([self.source.probes(x, u) @ self.G.T, self.G.T])
