"""The names that callers of `Noise.holding` have yet to leave."""

from .noise import Disturbance as Disturbance
from .noise import Noise, Samples, fitting


def disturbance_set(noise: Noise, probability: float) -> Disturbance | None:
    """`noise.holding(probability)`."""
    return noise.holding(probability)


def sampling_margin(noise: Samples, probability: float) -> float:
    """What `noise.holding_advice(probability)` goes by."""
    return fitting.sampling_margin(noise.draws, noise.confidence, probability)
