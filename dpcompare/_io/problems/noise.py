"""The `noise` table of a problem file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arrays import Floats, as_vector, shape_text
from ..._errors import ProblemError
from ..._messages import within
from ..._model.noise import Gaussian, Independent, Noise, Samples
from .distributions import read_distribution
from .fields import Fields

_KEYS = ("covariance", "deviations", "mean", "distributions", "samples", "confidence")


def read_noise(top: Fields, states: int, names: Sequence[str]) -> Noise:
    """The noise of the file whose top level is `top`. `names` are those of the states."""
    fields = Fields(top["noise"], "noise", _KEYS, top.origin)
    fields.constants = top.constants
    form = fields.form(
        ("covariance",), ("deviations",), ("samples", "confidence"), ("distributions",)
    )
    if "mean" in fields and form not in ("covariance", "deviations"):
        raise ProblemError(f"noise.mean and noise.{form} do not go together; remove one of them")
    mean = fields.array("mean") if "mean" in fields else np.zeros(states)
    if form == "deviations":
        deviations = as_vector(fields.array("deviations"), "noise.deviations")
        if len(deviations) != states:
            raise ProblemError(
                f"noise.deviations has {len(deviations)} entries, "
                f"but the system has {states} states"
            )
        if (deviations < 0).any():
            raise ProblemError(
                f"noise.deviations has {deviations.min():g}, but none may be below 0"
            )
        return Gaussian(mean, np.diag(deviations**2))
    if form == "covariance":
        covariance = fields.array("covariance")
        if covariance.shape != (states, states) and not covariance.size == states == 1:
            hint = (
                f'; for one variance on every axis, write "{covariance.item():g}*eye({states})"'
                if covariance.size == 1
                else ""
            )
            if covariance.size == states:
                hint = '; for independent axes, write "diag([...])"'
            raise ProblemError(
                f"noise.covariance is {shape_text(covariance)}, "
                f"but the system has {states} states{hint}"
            )
        return Gaussian(mean, covariance)
    if form == "samples":
        draws = _draws(fields, states, names)
        if "confidence" in fields:
            return Samples(draws, fields.number("confidence"))
        return Samples(draws)
    tables = fields["distributions"]
    tables = tables if isinstance(tables, list) else [tables]
    if len(tables) != states:
        raise ProblemError(
            f"noise.distributions has {len(tables)} entries, but the system has {states} states"
        )
    return Independent(
        [
            read_distribution(table, f"noise.distributions[{axis}]", fields.origin)
            for axis, table in enumerate(tables)
        ]
    )


def _draws(fields: Fields, states: int, names: Sequence[str]) -> Floats:
    from ..tables.table import as_rows, read_table

    value, variable, columns = fields["samples"], None, None
    if isinstance(value, dict):
        link = Fields(value, "noise.samples", ("file", "variable", "columns"), fields.origin)
        path = link.path("file")
        variable = link.text("variable") if "variable" in link else None
        columns = link.texts("columns") if "columns" in link else None
    elif isinstance(value, str) and not (
        value.lstrip().startswith("[") and value.rstrip("'; \n").endswith("]")
    ):
        path = fields.path("samples")
    else:
        return as_rows(fields.array("samples"), states, "noise.samples")
    if columns is not None and len(columns) != states:
        raise ProblemError(
            f"noise.samples.columns has {len(columns)} entries, but the system has {states} states"
        )
    with within("noise.samples"):
        return read_table(
            path, states, columns or names, variable=variable, by_name=columns is not None
        )


def write_noise(noise: Noise) -> dict[str, Any]:
    """The table from which `read_noise` builds the same again."""
    return noise.to_table()
