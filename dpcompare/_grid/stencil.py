"""The noise's weights, laid on a grid's lattice."""

import numpy as np

from .._arrays import Floats
from .._model.noise import Gaussian, Noise
from .._model.noise.weights import Cells
from .._model.noise.weights import Span as Span
from .._model.noise.weights import Stencil as Stencil
from .._model.noise.weights import gaussian_weights as gaussian_weights
from .lattice import Grid


def centre_of(noise: Noise) -> Floats:
    """The point of the noise from which stencils count their offsets."""
    return noise.centre


def stencil_of(noise: Noise, centre: Floats, grid: Grid, spans: list[Span], tail: float) -> Stencil:
    """The stencil for an estimate. `spans` holds each axis's least and greatest offset."""
    return noise.weights(Cells(grid.order, grid.spacing, spans), tail)


def exact_stencil(noise: Gaussian, grid: Grid, spans: list[Span]) -> Stencil:
    """The exact probability of each cell, for independent Gaussian axes."""
    from scipy.special import ndtr

    factors = []
    for width, span in zip(noise.deviations[grid.order] / grid.spacing, spans, strict=True):
        edges = np.arange(span[0], span[1] + 2.0) - 0.5
        factors.append(np.diff(ndtr(edges / width) if width else np.heaviside(edges, 0)))
    return Stencil(tuple(span[0] for span in spans), tuple(factors))
