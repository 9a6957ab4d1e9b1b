"""The `noise` table of a problem file."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, as_matrix, as_vector, shape_text
from ..._errors import ProblemError
from ..._formula.graph import variables_in
from ..._messages import quoted, within
from ..._model.noise import Gaussian, Independent, Noise, Samples, VaryingGaussian, noise_through
from .distributions import read_distribution
from .fields import Fields

_MATRIX = re.compile(r"\[|\b(?:ones|zeros|eye|diag)\s*\(|\.(?:mat|np[yz]|csv|xlsx|txt)$")


class NoiseAxes(NamedTuple):
    """The axes of `w`: how many, why that many, and the states' labels if they are the states."""

    size: int
    because: str
    names: Sequence[str] = ()
    units: Sequence[str] = ()

    def counted(self, key: str, entries: Any) -> Any:
        """`entries`, which must have one for each axis."""
        if len(entries) != self.size:
            raise ProblemError(f"noise.{key} has {len(entries)} entries, but {self.because}")
        return entries


class Form(NamedTuple):
    """One way to state the noise: its reader, and the keys that may go with its own."""

    read: Callable[[Fields, NoiseAxes], Noise]
    options: tuple[str, ...] = ()


def read_noise(top: Fields, states: int, names: Sequence[str]) -> Noise:
    """The noise of the file whose top level is `top`. `names` are those of the states."""
    options = list(dict.fromkeys(key for form in FORMS.values() for key in form.options))
    fields = Fields(top["noise"], "noise", (*FORMS, *options, "G"), top.origin)
    key = fields.form(*((key,) for key in FORMS))
    for option in options:
        if option in fields and option not in FORMS[key].options:
            raise ProblemError(
                f"noise.{option} and noise.{key} do not go together; remove one of them"
            )
    if "G" not in fields:
        units = top.texts("state_units") if "state_units" in top else ()
        axes = NoiseAxes(states, f"the system has {states} states", names, units)
        return FORMS[key].read(fields, axes)
    G = fields.array("G")
    if G.size == states:  # One column, which a flat list or SciPy's .mat file gives as a row.
        G = G.reshape(states, 1)
    G = as_matrix(G[None] if G.ndim == states == 1 else G, "noise.G")
    if len(G) != states:
        raise ProblemError(f"noise.G is {shape_text(G)}, but the system has {states} states")
    axes = NoiseAxes(G.shape[1], f"noise.G has {G.shape[1]} columns")
    return noise_through(G, FORMS[key].read(fields, axes))


def _mean(fields: Fields, axes: NoiseAxes) -> Floats:
    return fields.array("mean") if "mean" in fields else np.zeros(axes.size)


def _by_covariance(fields: Fields, axes: NoiseAxes) -> Noise:
    covariance, size = fields.array("covariance"), axes.size
    if covariance.shape == (size, size) or covariance.size == size == 1:
        return Gaussian(_mean(fields, axes), covariance)
    hint = ""
    if covariance.size == 1:
        hint = f'; for one variance on every axis, write "{covariance.item():g}*eye({size})"'
    elif covariance.size == size:
        hint = '; for independent axes, write "diag([...])"'
    raise ProblemError(f"noise.covariance is {shape_text(covariance)}, but {axes.because}{hint}")


def _by_deviations(fields: Fields, axes: NoiseAxes) -> Noise:
    mean = axes.counted("mean", as_vector(_mean(fields, axes), "noise.mean"))
    if varying := _varying_deviations(fields):
        return VaryingGaussian(mean, axes.counted("deviations", varying))
    deviations = as_vector(fields.array("deviations"), "noise.deviations")
    if (axes.counted("deviations", deviations) < 0).any():
        raise ProblemError(f"noise.deviations has {deviations.min():g}, which is below 0")
    with np.errstate(over="ignore"):
        return Gaussian(mean, np.diag(deviations**2))


def _by_samples(fields: Fields, axes: NoiseAxes) -> Noise:
    readers: dict[str, Any] = {"confidence": fields.number, "resolution": fields.array}
    options = {key: read(key) for key, read in readers.items() if key in fields}
    return Samples(_draws(fields, axes), **options)


def _by_distributions(fields: Fields, axes: NoiseAxes) -> Noise:
    value = fields["distributions"]
    tables = axes.counted("distributions", value if isinstance(value, list) else [value])
    return Independent(
        [
            read_distribution(table, f"noise.distributions[{axis}]", fields.origin)
            for axis, table in enumerate(tables)
        ]
    )


# By the key that marks each. A kind of noise writes its own form, in `to_table`.
FORMS = {
    "covariance": Form(_by_covariance, ("mean",)),
    "deviations": Form(_by_deviations, ("mean",)),
    "samples": Form(_by_samples, ("confidence", "resolution")),
    "distributions": Form(_by_distributions),
}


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


def _draws(fields: Fields, axes: NoiseAxes) -> Floats:
    from ..tables.table import as_rows, read_table

    value, variable, columns = fields["samples"], None, None
    if isinstance(value, dict):
        link = Fields(value, "noise.samples", ("file", "variable", "columns"), fields.origin)
        path = link.path("file")
        variable = link.text("variable") if "variable" in link else None
        columns = axes.counted("samples.columns", _columns(link)) if "columns" in link else None
    elif isinstance(value, str) and not (
        value.lstrip().startswith("[") and value.rstrip("'; \n").endswith("]")
    ):
        path = fields.path("samples")
    else:
        return as_rows(fields.array("samples"), axes.size, "noise.samples")
    with within("noise.samples"):
        return read_table(
            path,
            axes.size,
            axes.names,
            units=axes.units,
            input_names=fields.origin.scope.input_names if axes.names else (),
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
