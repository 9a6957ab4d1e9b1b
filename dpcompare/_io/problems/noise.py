"""The `noise` table of a problem file."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arrays import Floats, as_matrix, as_vector, shape_text
from ..._errors import ProblemError
from ..._messages import quoted, within
from ..._model.formula import variables_in
from ..._model.noise import Gaussian, Independent, Noise, Samples, VaryingGaussian, noise_through
from .distributions import read_distribution
from .fields import Fields

_FORMS = (
    ("covariance",),
    ("deviations",),
    ("samples", "confidence", "resolution"),
    ("distributions",),
)
_KEYS = (*(key for form in _FORMS for key in form), "mean", "G")
_MATRIX = re.compile(r"\[|\b(?:ones|zeros|eye|diag)\s*\(|\.(?:mat|np[yz]|csv|xlsx|txt)$")


def read_noise(top: Fields, states: int, names: Sequence[str]) -> Noise:
    """The noise of the file whose top level is `top`. `names` are those of the states."""
    fields = Fields(top["noise"], "noise", _KEYS, top.origin)
    if "G" not in fields:
        units = top.texts("state_units") if "state_units" in top else ()
        return _noise(fields, states, f"the system has {states} states", names, units)
    G = fields.array("G")
    if G.size == states:  # One column, which a flat list or SciPy's .mat file gives as a row.
        G = G.reshape(states, 1)
    G = as_matrix(G[None] if G.ndim == states == 1 else G, "noise.G")
    if len(G) != states:
        raise ProblemError(f"noise.G is {shape_text(G)}, but the system has {states} states")
    return noise_through(G, _noise(fields, G.shape[1], f"noise.G has {G.shape[1]} columns", (), ()))


def _noise(
    fields: Fields, size: int, because: str, names: Sequence[str], units: Sequence[str]
) -> Noise:
    """The noise `w` of `size` axes. `because` says, for messages, why it must have that many."""
    form = fields.form(*_FORMS)
    if "mean" in fields and form not in ("covariance", "deviations"):
        raise ProblemError(f"noise.mean and noise.{form} do not go together; remove one of them")
    mean = fields.array("mean") if "mean" in fields else np.zeros(size)

    def counted(key: str, entries: Any) -> Any:
        if len(entries) != size:
            raise ProblemError(f"noise.{key} has {len(entries)} entries, but {because}")
        return entries

    if form == "covariance":
        return Gaussian(mean, _covariance(fields, size, because))
    if form == "deviations":
        mean = counted("mean", as_vector(mean, "noise.mean"))
        if varying := _varying_deviations(fields):
            return VaryingGaussian(mean, counted(form, varying))
        deviations = counted(form, as_vector(fields.array(form), "noise.deviations"))
        if (deviations < 0).any():
            raise ProblemError(f"noise.deviations has {deviations.min():g}, which is below 0")
        with np.errstate(over="ignore"):
            return Gaussian(mean, np.diag(deviations**2))
    if form == "samples":
        options: dict[str, Any] = {}
        for key, read in (("confidence", fields.number), ("resolution", fields.array)):
            if key in fields:
                options[key] = read(key)
        return Samples(_draws(fields, size, because, names, units), **options)
    tables = counted(form, fields[form] if isinstance(fields[form], list) else [fields[form]])
    return Independent(
        [
            read_distribution(table, f"noise.distributions[{axis}]", fields.origin)
            for axis, table in enumerate(tables)
        ]
    )


def _covariance(fields: Fields, size: int, because: str) -> Floats:
    covariance = fields.array("covariance")
    if covariance.shape == (size, size) or covariance.size == size == 1:
        return covariance
    hint = ""
    if covariance.size == 1:
        hint = f'; for one variance on every axis, write "{covariance.item():g}*eye({size})"'
    elif covariance.size == size:
        hint = '; for independent axes, write "diag([...])"'
    raise ProblemError(f"noise.covariance is {shape_text(covariance)}, but {because}{hint}")


def _varying_deviations(fields: Fields) -> list[Any]:
    """Numbers and formulas, if any entry uses a state or an input. Otherwise, nothing."""
    value, scope = fields["deviations"], fields.origin.scope
    entries = list(value) if isinstance(value, list) else [value]
    formulas = []
    for axis, entry in enumerate(entries):
        if isinstance(entry, str) and (isinstance(value, list) or not _MATRIX.search(entry)):
            entries[axis] = scope.parse(entry, f"noise.deviations[{axis}]")
            formulas.append(entries[axis])
    return entries if variables_in(formulas) else []


def _draws(
    fields: Fields, size: int, because: str, names: Sequence[str], units: Sequence[str]
) -> Floats:
    from ..tables.table import as_rows, read_table

    value, variable, columns = fields["samples"], None, None
    if isinstance(value, dict):
        link = Fields(value, "noise.samples", ("file", "variable", "columns"), fields.origin)
        path = link.path("file")
        variable = link.text("variable") if "variable" in link else None
        columns = _columns(link) if "columns" in link else None
    elif isinstance(value, str) and not (
        value.lstrip().startswith("[") and value.rstrip("'; \n").endswith("]")
    ):
        path = fields.path("samples")
    else:
        return as_rows(fields.array("samples"), size, "noise.samples")
    if columns is not None and len(columns) != size:
        raise ProblemError(f"noise.samples.columns has {len(columns)} entries, but {because}")
    with within("noise.samples"):
        return read_table(
            path,
            size,
            names,
            units=units,
            input_names=fields.origin.scope.input_names if names else (),
            variable=variable,
            columns=columns,
            is_noise=True,
        )


def _columns(link: Fields) -> list[str | int]:
    entries = link["columns"] if isinstance(link["columns"], list) else [link["columns"]]
    for index, entry in enumerate(entries):
        if type(entry) not in (str, int):
            raise ProblemError(
                f"noise.samples.columns[{index}] is {quoted(entry)}, "
                "but must be a heading in quotes, or a column's number"
            )
    return entries


def write_noise(noise: Noise) -> dict[str, Any]:
    """The table from which `read_noise` builds the same again."""
    return noise.to_table()
