"""The additive noise `w`, which is independent from step to step. Each kind is one `Noise`."""

from .base import RANK_TOLERANCE, Disturbance, Gaussian, Noise, quantile
from .independent import Independent
from .mapped import noise_through
from .samples import Samples
from .varying import VaryingGaussian

__all__ = [
    "RANK_TOLERANCE",
    "Disturbance",
    "Gaussian",
    "Independent",
    "Noise",
    "Samples",
    "VaryingGaussian",
    "noise_through",
    "quantile",
]
