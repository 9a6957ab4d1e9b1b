"""Noise that is known from a log of its draws."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_floats, as_number, as_vector, shape_text
from ..._errors import NotApplicableError, ProblemError
from .base import Disturbance, Noise
from .fitting import sampled_set, sampling_margin, widened
from .logs import fault_of, is_sorted, resolution_of

# A set this much wider than the draws themselves need is worth a word.
NOTABLE_MARGIN = 0.05


@dataclass(frozen=True, eq=False, init=False)
class Samples(Noise):
    """Logged draws of the noise, one to a row, taken as independent draws of one distribution.

    The DP and the simulation use the draws as they are. Algorithm 1's guarantee is for the
    distribution behind them, and holds with probability `confidence` over the log. It is withheld
    if the rows depend on each other, drift or are copies. It allows for values that were rounded
    to steps of `resolution`, which are read off the log unless given; 0 says that they are exact.
    """

    draws: Floats
    confidence: float
    resolution: Floats | None

    kind = "samples"
    words = "logged"
    why_no_set = "no finite log shows that a set holds the noise"

    def __init__(
        self, draws: ArrayLike, confidence: float = 0.99, resolution: ArrayLike | None = None
    ) -> None:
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
        if resolution is not None:
            resolution = as_vector(resolution, "noise.resolution")
            if len(resolution) not in (1, draws.shape[1]) or (resolution < 0).any():
                raise ProblemError(
                    f"noise.resolution is {resolution.tolist()}, but must be one step of 0 or "
                    f"more, or one for each of the log's {draws.shape[1]} columns"
                )
            resolution = np.broadcast_to(resolution, draws.shape[1])
        object.__setattr__(self, "resolution", resolution)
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

    @cached_property
    def _steps(self) -> Floats:
        if self.resolution is not None:
            return self.resolution
        return np.array([resolution_of(column) for column in self.draws.T])

    @cached_property
    def _fault(self) -> str:
        return fault_of(
            self.draws, self._steps, self.resolution is not None and not self._steps.any()
        )

    def holding(self, probability: float) -> Disturbance | None:
        if probability >= 1:
            return None
        if self._fault:
            raise NotApplicableError(
                f"noise.samples earns no guarantee, as its rows are not independent: {self._fault}"
            )
        return widened(sampled_set(self.draws, self.confidence, probability), self._steps / 2)

    def holding_advice(self, probability: float) -> str:
        if sampling_margin(self.draws, self.confidence, probability) <= NOTABLE_MARGIN:
            return ""
        return (
            "The log is short, so the disturbance set is larger than the draws themselves need: "
            "more samples would shrink it."
        )

    @property
    def guarantee_caveat(self) -> str:
        caveat = (
            f"The guarantee holds with confidence {self.confidence:.10g} over the "
            f"{len(self.draws):,} samples, if they are independent draws of the noise."
        )
        if is_sorted(self.draws):
            caveat += " The log is sorted, so its order could not be tested for that."
        if self._rounding:
            caveat += (
                f" It allows for {self._rounding}; if they are exact, set noise.resolution to 0."
            )
        return caveat

    @property
    def estimate_caveat(self) -> str:
        caveat = f"The DP takes the {len(self.draws):,} logged samples as the whole distribution."
        if self._rounding:
            caveat += f" It does not allow for {self._rounding}."
        if self._fault:
            caveat += f" It takes them as independent, which they are not: {self._fault}."
        return caveat

    @property
    def _rounding(self) -> str:
        """The rounding in words, if it is coarse enough to matter."""
        coarse = self._steps > 2 * NOTABLE_MARGIN * self.widths
        steps = ", ".join(f"{step:.3g}" for step in np.where(coarse, self._steps, 0.0))
        return f"values rounded to steps of {steps}" if coarse.any() else ""

    @property
    def size_text(self) -> str:
        return f"noise.samples has {self.dimension} columns"

    def to_table(self) -> dict[str, Any]:
        stated = {} if self.resolution is None else {"resolution": self.resolution.tolist()}
        return {"confidence": self.confidence, **stated, "samples": self.draws.tolist()}
