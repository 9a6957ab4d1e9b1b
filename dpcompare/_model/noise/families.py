"""The distributions of `scipy.stats`, old interface and new, each as a shifted `Marginal`."""

import copy
import copyreg
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._errors import ProblemError
from .marginal import Atoms, Cumulative, Marginal, ask

# A family on the integers is listed out to where this little is left, or to this many values.
NEGLIGIBLE_MASS, MOST_ATOMS = 1e-13, 2**20
# What is left then is put this far out. If that is over this much, the list is not used.
FAR_ATOM, MOST_LEFT = 2.0**53, 1e-3
_SAMPLERS = ("_rvs", "_ppf")
# Distributions of the new interface that a family of the old one equals, which a file can name.
_OLD_NAMES: dict[str, Callable[[Any], tuple[str, dict[str, Any]]]] = {
    "Normal": lambda new: ("norm", {"loc": new.mu, "scale": new.sigma}),
    "StandardNormal": lambda new: ("norm", {}),
    "Uniform": lambda new: ("uniform", {"loc": new.a, "scale": new.b - new.a}),
    "Logistic": lambda new: ("logistic", {}),
    "Binomial": lambda new: ("binom", {"n": new.n, "p": new.p}),
}


class Axis(NamedTuple):
    """The noise on one axis is `loc + scale * v`, where `v` has the distribution `standard`."""

    standard: Marginal
    loc: float
    scale: float
    table: dict[str, Any] | None
    """What a problem file says for it, if a file can."""


def families() -> dict[str, Any]:
    """SciPy's families, by name."""
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    return {name: each for name, each in vars(stats).items() if isinstance(each, kinds)}


def parameters_of(family: Any) -> tuple[list[str], list[str]]:
    """The names of a family's required parameters and of its optional ones, in calling order."""
    shapes = (family.shapes or "").replace(",", " ").split()
    return shapes, ["loc", "scale"] if hasattr(family, "pdf") else ["loc"]


def axis_of(distribution: Any, field: str) -> Axis:
    """A private copy of a distribution, so that a later change to the original changes nothing."""
    from scipy import stats

    if hasattr(stats, "Normal"):  # Copied or pickled in the usual way, it turns standard in part.
        copyreg.pickle(stats.Normal, lambda each: (_blank, (type(each),), vars(each)))
    source = _checked(_in_old_interface(distribution), field)
    family = getattr(source, "dist", source)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        is_whole = getattr(source, "is_on_integers", False)
        return Axis(_on_integers(source) if is_whole else _cumulative(source, True), 0.0, 1.0, None)
    shapes, optional = parameters_of(family)
    given = dict(zip(shapes + optional, getattr(source, "args", ()), strict=False))
    given |= getattr(source, "kwds", {})
    has_arrays = any(np.ndim(value) for value in given.values())
    table, loc, scale = None if has_arrays else _table(family, given), 0.0, 1.0
    # SciPy rounds or wraps some draws after it has shifted them, so the shift is made here. In a
    # stable distribution alone, the scale does more than stretch.
    if given and not (has_arrays or isinstance(family, type(stats.levy_stable))):
        loc, scale = float(given.get("loc", 0)), float(given.get("scale", 1))
        source.args, source.kwds = tuple(given[name] for name in shapes), {}
    if hasattr(family, "xk"):  # Its probabilities may sum to 1 only roughly.
        values, chances = (
            np.asarray(each[family.pk > 0], float) for each in (family.xk, family.pk)
        )
        standard: Marginal = Atoms(values, chances / chances.sum(), (values[0], values[-1]))
    elif isinstance(family, stats.rv_discrete):
        standard = _on_integers(source)
    elif isinstance(family, type(stats.vonmises)):  # Its cdf winds on round the circle for ever.
        standard = _cumulative(stats.vonmises_line(*source.args), True)
    else:
        # With neither of these, SciPy solves an equation for each draw.
        own = (getattr(type(family), n) is not getattr(stats.rv_continuous, n) for n in _SAMPLERS)
        standard = _cumulative(source, any(own))
    return Axis(standard, loc, scale, table)


def _blank(kind: type) -> Any:
    return object.__new__(kind)


def _in_old_interface(distribution: Any) -> Any:
    kind = type(distribution)
    if kind.__module__.startswith("scipy.") and kind.__name__ in _OLD_NAMES:
        name, parameters = _OLD_NAMES[kind.__name__](distribution)
        return families()[name](**parameters)
    is_new = not isinstance(distribution, type) and hasattr(distribution, "icdf")
    return _NewInterface(distribution) if is_new else distribution


class _NewInterface:
    """A random variable such as `scipy.stats.Mixture(...)`, under the old names of its methods."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.is_on_integers = "DiscreteDistribution" in [k.__name__ for k in type(variable).__mro__]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(
            self._variable, {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}.get(name, name)
        )

    def rvs(self, size: int, random_state: np.random.Generator) -> Any:
        return self._variable.sample(size, rng=random_state)


def _checked(distribution: Any, field: str) -> Any:
    if not all(hasattr(distribution, name) for name in ("cdf", "ppf", "isf", "rvs")):
        raise ProblemError(
            f"{field} is {distribution!r}, but must be a scipy.stats distribution "
            "such as scipy.stats.uniform(-0.1, 0.2)"
        )
    try:
        with np.errstate(all="ignore"):
            median = np.asarray(distribution.ppf(0.5))
    except TypeError as error:
        raise ProblemError(f"{field} lacks its parameters: {error}") from None
    if median.ndim or not np.isfinite(median):
        raise ProblemError(
            f"{field} has invalid parameters: each must be one number, the scale above 0"
        )
    try:
        return copy.deepcopy(distribution)
    except TypeError:  # It holds something that cannot be copied, such as a lock.
        return copy.copy(distribution)


def _table(family: Any, given: dict[str, Any]) -> dict[str, Any] | None:
    """The name and the parameters from which a file builds the very same distribution."""
    stock: Any = families().get(family.name)
    if type(family) is not type(stock):
        return None
    if (family.a, family.b) != (getattr(stock, "a", None), getattr(stock, "b", None)):
        return None
    numbers = {key: float(value) for key, value in given.items()}
    table = {"name": family.name} | {
        k: v if math.isfinite(v) else str(v) for k, v in numbers.items()
    }
    return table | (
        {"parameterization": "S0"} if vars(family).get("parameterization") == "S0" else {}
    )


def _support(source: Any) -> tuple[float, float]:
    low, high = source.support() if hasattr(source, "support") else (-math.inf, math.inf)
    return float(low), float(high)


def _cumulative(source: Any, has_sampler: bool) -> Cumulative:
    return Cumulative(source, _support(source), has_sampler)


def _on_integers(source: Any) -> Marginal:
    """The masses of a distribution on the integers, if a list of them holds nearly all of it."""
    (least, most), median = _support(source), float(source.ppf(0.5))
    for reach in 2 ** np.arange(4, MOST_ATOMS.bit_length(), 3):
        values: Floats = np.arange(max(least, median - reach), min(most, median + reach) + 1)
        masses = ask(source.pmf, values)
        left = 1 - math.fsum(masses)
        if not left > NEGLIGIBLE_MASS or (values[0], values[-1]) == (least, most):
            break
    if not abs(left) <= MOST_LEFT:
        return _cumulative(source, True)
    below = min(float(ask(source.cdf, values[:1] - 1)[0]), max(left, 0.0))
    ends = np.clip([least, most], -FAR_ATOM, FAR_ATOM)
    rest = [below, left - below] if left > NEGLIGIBLE_MASS else [0.0, 0.0]
    values = np.concatenate([ends[:1], values, ends[1:]])
    masses = np.concatenate([rest[:1], masses, rest[1:]])
    kept = masses > 0
    return Atoms(values[kept], masses[kept] / masses.sum(), (least, most), source.cdf)
