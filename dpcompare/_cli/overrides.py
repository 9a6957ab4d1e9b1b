"""The variations of a problem that `--horizon`, `--beta` and `--variance` ask for."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import as_number
from .._errors import ProblemError
from .._model.noise import Gaussian
from .._model.problem import Problem


def override(
    problem: Problem,
    horizon: float | None = None,
    beta: float | None = None,
    variance: float | None = None,
) -> Problem:
    """`problem` with the values that are given.

    `variance` makes the noise Gaussian with `Σ = variance · I`. Noise that was Gaussian keeps its
    mean, and any other gets a mean of zero.
    """
    changes: dict[str, Any] = {"horizon": horizon, "beta": beta}
    if variance is not None:
        if as_number(variance, "variance") < 0:
            raise ProblemError(f"variance is {variance:g}, but must be at least 0")
        size, noise = problem.dimension, problem.noise
        mean = noise.gaussian.mean if noise.gaussian else np.zeros(size)
        changes["noise"] = Gaussian(mean, variance * np.eye(size))
    changes = {field: value for field, value in changes.items() if value is not None}
    return replace(problem, **changes) if changes else problem
