"""Gaussian noise whose size depends on the state and the input."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_number, as_vector
from ..._errors import NotApplicableError, ProblemError
from ..._formula.graph import Formula, constant, evaluate, variables_in
from ..._formula.parser import VARIABLE, names_in, to_text
from ..._formula.scope import Scope
from ..._limits import MAX_DIMENSION
from .base import Gaussian, Noise

Deviations = Callable[[Floats, Floats], ArrayLike] | Sequence[str | float | Formula]


@dataclass(frozen=True, eq=False, init=False)
class VaryingGaussian(Noise):
    """Independent Gaussian axes, whose standard deviations depend on the state and the input.

    `deviations` lists a number or an expression in `x1`, `u1`, ... for each axis. Or it is a
    function of a batch of states and a batch of inputs, which returns a row for each state.
    A deviation's sign does not matter.
    """

    mean: Floats
    deviations: Deviations

    kind = "varying"
    words = "state-dependent Gaussian"

    def __init__(self, mean: ArrayLike, deviations: Deviations) -> None:
        object.__setattr__(self, "mean", as_vector(mean, "noise.mean"))
        if callable(deviations):
            object.__setattr__(self, "deviation_formulas", None)
        else:
            if not isinstance(deviations, list | tuple) or not deviations:
                raise ProblemError(
                    "noise.deviations must be a function, or a list with an entry for each axis"
                )
            if len(deviations) != self.dimension:
                raise ProblemError(
                    f"noise.deviations has {len(deviations)} entries, "
                    f"but noise.mean has {self.dimension}"
                )
            deviations = tuple(deviations)
            formulas = (_formula(v, f"noise.deviations[{i}]") for i, v in enumerate(deviations))
            object.__setattr__(self, "deviation_formulas", tuple(formulas))
        object.__setattr__(self, "deviations", deviations)

    @property
    def dimension(self) -> int:
        """The number of states that the noise acts on."""
        return len(self.mean)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Refused, since a draw needs a state and an input."""
        raise NotApplicableError("this noise depends on the state and the input, so it needs them")

    @property
    def resampled(self) -> int:
        return 0

    @property
    def mixing(self) -> Floats:
        return np.eye(self.dimension)

    def deviations_at(self, x: Floats, u: Floats) -> Floats:
        found = self._unchecked(x, u)
        if not np.isfinite(found).all():
            row, axis = np.argwhere(~np.isfinite(found))[0]
            raise ProblemError(
                f"noise.deviations[{axis}] gives {found[row, axis]} at the state {x[row].tolist()} "
                f"with the input {u[row].tolist()}; it must be finite on the safe set's box"
            )
        return found

    def _unchecked(self, x: Floats, u: Floats) -> Floats:
        if not callable(self.deviations):
            formulas, sizes = self.deviation_formulas or (), {"x": x.shape[1], "u": u.shape[1]}
            for family, index in sorted(variables_in(formulas)):
                if index >= sizes[family]:
                    raise ProblemError(
                        f"noise.deviations uses {family}{index + 1}, "
                        f"but the system has {sizes['x']} states and {sizes['u']} inputs"
                    )
            return np.abs(evaluate(formulas, x=x, u=u))
        with np.errstate(all="ignore"):
            found = np.asarray(self.deviations(x.copy(), u.copy()))
        if found.shape == (len(x),) and self.dimension == 1:
            found = found[:, None]
        if found.shape != (len(x), self.dimension) or found.dtype.kind not in "iuf":
            raise ProblemError(
                f"noise.deviations returned {found.dtype} of shape {found.shape} for {len(x)} "
                f"states, but must return a row of {self.dimension} real numbers for each"
            )
        return np.abs(found.astype(np.float64))

    def widest(self, x: Floats, u: Floats) -> Noise:
        return Gaussian(self.mean, np.diag(self.deviations_at(x, u).max(axis=0, initial=0) ** 2))

    @property
    def features(self) -> frozenset[str]:
        return frozenset({"varying_noise"})

    @property
    def is_separable(self) -> bool:
        return True

    @cached_property
    def centre(self) -> Floats:
        return self.mean

    @property
    def size_text(self) -> str:
        return f"noise.mean has {self.dimension} entries"

    def to_table(self) -> dict[str, Any]:
        if self.deviation_formulas is None:
            raise ProblemError("noise.deviations is a Python function, so a file cannot hold it")
        texts = [to_text(each, "noise.deviations") for each in self.deviation_formulas]
        return {"mean": self.mean.tolist(), "deviations": texts}

    def probes(self, x: Floats, u: Floats) -> Floats:
        return np.vstack([self.mean, self._unchecked(x, u)])


def _formula(entry: object, field: str) -> Formula:
    if isinstance(entry, Formula):
        return entry
    if not isinstance(entry, str):
        return constant(as_number(entry, field))
    # The problem is not known yet, so the text itself says how many states and inputs it needs.
    numbers = [int(name[1:9]) for name in names_in(entry) if VARIABLE.fullmatch(name)]
    count = min(max(numbers, default=1), MAX_DIMENSION)
    return Scope(count, count).parse(entry, field)
