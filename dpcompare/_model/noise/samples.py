"""Noise that is known from a log of its draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_floats, as_number, shape_text
from ..._errors import ProblemError
from .base import Disturbance, Noise
from .fitting import sampled_set, sampling_margin

# A set this much wider than the draws themselves need is worth a word.
NOTABLE_MARGIN = 0.05


@dataclass(frozen=True, eq=False, init=False)
class Samples(Noise):
    """Logged draws of the noise, one to a row, taken as independent draws of one distribution.

    The DP and the simulation use the draws as they are. Algorithm 1's guarantee is for the
    distribution behind them, and holds with probability `confidence` over the log.
    """

    draws: Floats
    confidence: float

    kind = "samples"
    words = "logged"
    why_no_set = "no finite log shows that a set holds the noise"

    def __init__(self, draws: ArrayLike, confidence: float = 0.99) -> None:
        draws = as_floats(draws, "noise.samples")
        if draws.ndim == 1:
            draws = draws[:, None]
        if draws.ndim != 2 or draws.size == 0:
            raise ProblemError(
                f"noise.samples is {shape_text(draws)}, but must have one row for each draw "
                "and one column for each state"
            )
        if not 0 < as_number(confidence, "noise.confidence") < 1:
            raise ProblemError(f"noise.confidence is {confidence}, but must lie between 0 and 1")
        object.__setattr__(self, "draws", draws)
        object.__setattr__(self, "confidence", float(confidence))

    @property
    def dimension(self) -> int:
        """The number of states that the noise acts on."""
        return int(self.draws.shape[1])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` of the logged draws, with replacement."""
        return self.draws[rng.integers(len(self.draws), size=count)]

    @cached_property
    def points(self) -> Floats:
        return self.draws

    def holding(self, probability: float) -> Disturbance | None:
        return sampled_set(self.draws, self.confidence, probability) if probability < 1 else None

    def holding_advice(self, probability: float) -> str:
        if sampling_margin(self.draws, self.confidence, probability) <= NOTABLE_MARGIN:
            return ""
        return (
            "The log is short, so the disturbance set is larger than the draws themselves need: "
            "more samples would shrink it."
        )

    @property
    def guarantee_caveat(self) -> str:
        return (
            f"The guarantee holds with confidence {self.confidence:.10g} over the "
            f"{len(self.draws):,} samples, if they are independent draws of the noise."
        )

    @property
    def estimate_caveat(self) -> str:
        return f"The DP takes the {len(self.draws):,} logged samples as the whole distribution."

    @property
    def size_text(self) -> str:
        return f"noise.samples has {self.dimension} columns"

    def to_table(self) -> dict[str, Any]:
        return {"confidence": self.confidence, "samples": self.draws.tolist()}
