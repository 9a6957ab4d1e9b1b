"""The named distributions of `scipy.stats`, which a problem file can hold."""

from typing import Any

import numpy as np

from ..._errors import ProblemError


def describe_distribution(distribution: Any, place: str) -> tuple[str, dict[str, float]]:
    """The name and the parameters from which a file builds the same again."""
    family = getattr(distribution, "dist", distribution)
    name = getattr(family, "name", "")
    stock = families().get(name)
    if stock is None or type(family) is not type(stock):
        raise ProblemError(
            f"{place} is not one of the named distributions of scipy.stats, "
            "so a file cannot hold it"
        )
    shapes, optional = parameters_of(stock)
    given = dict(zip(shapes + optional, getattr(distribution, "args", ()), strict=False))
    given |= getattr(distribution, "kwds", {})
    if any(np.ndim(value) for value in given.values()):
        raise ProblemError(f"{place} has an array for a parameter, so a file cannot hold it")
    return name, {key: float(value) for key, value in given.items()}


def families() -> dict[str, Any]:
    """SciPy's families, by name."""
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    return {name: each for name, each in vars(stats).items() if isinstance(each, kinds)}


def parameters_of(family: Any) -> tuple[list[str], list[str]]:
    """The names of a family's required parameters and of its optional ones, in calling order."""
    shapes = (family.shapes or "").replace(",", " ").split()
    return shapes, ["loc", "scale"] if hasattr(family, "pdf") else ["loc"]
