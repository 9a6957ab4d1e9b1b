"""Noises that are made of others, for problems that are rewritten."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._formula.graph import Formula, evaluate, substitute, variables
from .base import Gaussian, Noise


def rewired_noise(noise: Noise, applied: Sequence[Formula]) -> Noise:
    """The noise of a plant that gets the `applied` inputs: see `dynamics/rewired.py`."""
    return _RewiredNoise(noise, tuple(applied)) if noise.mixing.shape[1] else noise


@dataclass(frozen=True, eq=False)
class _RewiredNoise(Noise):
    source: Noise
    applied: tuple[Formula, ...]

    def __post_init__(self) -> None:
        inputs = dict(zip(variables("u", len(self.applied)), self.applied, strict=True))
        own = self.source.deviation_formulas
        object.__setattr__(self, "deviation_formulas", own and tuple(substitute(own, inputs)))

    def _plants(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        return x[:, : self.dimension], evaluate(self.applied, x=x, u=u)

    @property
    def dimension(self) -> int:
        return self.source.dimension

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.source.sample(rng, count)

    def widest(self, x: Floats, u: Floats) -> Noise:
        return self.source.widest(*self._plants(x, u))

    def deviations_at(self, x: Floats, u: Floats) -> Floats:
        return self.source.deviations_at(*self._plants(x, u))

    @property
    def mixing(self) -> Floats:
        return self.source.mixing

    @property
    def features(self) -> frozenset[str]:
        return self.source.features

    @cached_property
    def centre(self) -> Floats:
        return self.source.centre


def side_by_side(parts: Sequence[Noise]) -> Noise:
    """Independent noises as one, with the axes of each in turn. It serves only to draw from."""
    gaussians = [each.gaussian for each in parts if each.gaussian]
    if len(gaussians) < len(parts):
        return _SideBySide(tuple(parts))
    from scipy.linalg import block_diag

    covariance = block_diag(*(each.covariance for each in gaussians))
    return Gaussian(np.concatenate([each.mean for each in gaussians]), covariance)


@dataclass(frozen=True, eq=False)
class _SideBySide(Noise):
    parts: tuple[Noise, ...]

    @property
    def dimension(self) -> int:
        return sum(each.dimension for each in self.parts)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return np.hstack([each.sample(rng, count) for each in self.parts])

    @property
    def normals(self) -> int:
        return sum(each.normals for each in self.parts)

    def from_normals(self, normals: Floats) -> Floats:
        own = np.hsplit(normals, np.cumsum([each.normals for each in self.parts[:-1]]))
        return np.hstack([each.from_normals(z) for each, z in zip(self.parts, own, strict=True)])

    @property
    def resampled(self) -> int:
        return max(each.resampled for each in self.parts)
