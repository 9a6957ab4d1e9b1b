"""Frozen `scipy.stats` distributions, from tables such as `{name = "t", df = 3}`."""

from typing import Any

import numpy as np

from ..._errors import ProblemError
from ..._messages import quoted, suggestion
from ..._model.noise.families import families, parameters_of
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
    known, name = families(), name.strip().lower()
    if name not in known:
        hint = suggestion(_COMMON_NAMES.get(name, name), known)
        raise ProblemError(f"{place}.name is {quoted(name)}, which scipy.stats lacks{hint}")
    shapes, optional = parameters_of(known[name])
    is_stable = name == "levy_stable"
    keys = ["name", *shapes, *optional, *["parameterization"] * is_stable]
    fields = Fields(table, place, keys, origin)
    given = [*shapes, *(key for key in optional if key in fields)]
    parameters = {key: fields.number(key) for key in given}
    try:
        with np.errstate(all="ignore"):
            distribution = known[name](**parameters)
    except (ArithmeticError, IndexError, TypeError, ValueError) as error:
        raise ProblemError(f"{place} has invalid parameters: {error}") from None
    if is_stable:  # Otherwise it would follow whatever the program has last set in SciPy.
        form = fields.text("parameterization") if "parameterization" in fields else "S1"
        if form not in ("S0", "S1"):
            raise ProblemError(f"{place}.parameterization is {quoted(form)}, but must be S0 or S1")
        distribution.parameterization = form
    return distribution
