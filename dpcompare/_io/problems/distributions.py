"""Frozen `scipy.stats` distributions, to and from tables such as `{name = "t", df = 3}`."""

from typing import Any

import numpy as np

from ..._errors import ProblemError
from ..._messages import quoted, suggestion
from .fields import Fields, Origin, folded

_COMMON_NAMES = {"normal": "norm", "gaussian": "norm", "exponential": "expon", "student": "t"}


def read_distribution(table: object, place: str, origin: Origin) -> Any:
    """The distribution that `table` names, with its parameters under SciPy's own names."""
    entries = table.items() if isinstance(table, dict) else ()
    name = next((value for key, value in entries if folded(key) == "name"), None)
    if not isinstance(name, str):
        raise ProblemError(
            f"{place} must be a table with a name from scipy.stats and its parameters, "
            'such as {name = "uniform", loc = -0.1, scale = 0.2}'
        )
    families, name = _families(), name.strip().lower()
    if name not in families:
        hint = suggestion(_COMMON_NAMES.get(name, name), families)
        raise ProblemError(f"{place}.name is {quoted(name)}, which scipy.stats lacks{hint}")
    shapes, optional = _parameters(families[name])
    fields = Fields(table, place, ["name", *shapes, *optional], origin)
    given = [*shapes, *(key for key in optional if key in fields)]
    parameters = {key: fields.number(key) for key in given}
    try:
        with np.errstate(all="ignore"):
            return families[name](**parameters)
    except (ArithmeticError, IndexError, TypeError, ValueError) as error:
        raise ProblemError(f"{place} has invalid parameters: {error}") from None


def describe_distribution(distribution: Any, place: str) -> tuple[str, dict[str, float]]:
    """The name and the parameters from which `read_distribution` builds the same again."""
    family = getattr(distribution, "dist", distribution)
    name = getattr(family, "name", "")
    stock = _families().get(name)
    if stock is None or type(family) is not type(stock):
        raise ProblemError(
            f"{place} is not one of the named distributions of scipy.stats, "
            "so a file cannot hold it"
        )
    shapes, optional = _parameters(stock)
    given = dict(zip(shapes + optional, getattr(distribution, "args", ()), strict=False))
    given |= getattr(distribution, "kwds", {})
    if any(np.ndim(value) for value in given.values()):
        raise ProblemError(f"{place} has an array for a parameter, so a file cannot hold it")
    return name, {key: float(value) for key, value in given.items()}


def _families() -> dict[str, Any]:
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    return {name: each for name, each in vars(stats).items() if isinstance(each, kinds)}


def _parameters(family: Any) -> tuple[list[str], list[str]]:
    """The names of a family's required parameters and of its optional ones, in calling order."""
    shapes = (family.shapes or "").replace(",", " ").split()
    return shapes, ["loc", "scale"] if hasattr(family, "pdf") else ["loc"]
