"""The options of a comparison, checked before anything is solved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .._arrays import as_count, as_number
from .._errors import ProblemError
from .._methods.dp import SCHEMES
from .._methods.table import METHODS, method_names

Counts = int | Sequence[int] | None

# To give one of these is to take the choice of methods and grids from the run.
BY_HAND = ("grid", "inputs", "scheme", "gap", "gap_at", "scheduler", "keep")


@dataclass(frozen=True)
class Settings:
    """The keywords of `compare`. `methods` may be passed over, unless they are `required`."""

    methods: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    automatic: bool = False
    effort: float = 1.0
    grid: Counts = None
    inputs: Counts = None
    scheme: str | None = None
    gap: float | None = None
    runs: int | None = None
    seed: int = 0
    threads: int | None = None
    scheduler: str | None = None
    keep: bool = True
    max_facets: int | None = None
    gap_at: float | None = None

    @classmethod
    def checked(cls, methods: str | Iterable[str] | None = None, **options: Any) -> "Settings":
        """Settings in plain Python types, or a `ProblemError` that names the one at fault."""
        plain = {
            key: _CHECKS[key](value, key) for key, value in options.items() if value is not None
        }
        by_hand = cls(**plain).given(BY_HAND)
        if {"gap", "gap_at"} <= by_hand.keys():
            raise ProblemError("give gap for all states or gap_at for those of at, but not both")
        automatic = methods is None and not by_hand
        if automatic:
            chosen, required = {name for name in METHODS if METHODS[name].is_automatic}, set[str]()
        else:
            chosen, required = _choose(methods, set(by_hand))
            if "effort" in plain and not any("effort" in METHODS[m].options for m in required):
                raise ProblemError(
                    "effort is for a run that chooses its own methods and grid, so it cannot go "
                    f"with {next(iter(by_hand), 'methods')}"
                )
        in_order = (tuple(name for name in METHODS if name in each) for each in (chosen, required))
        return cls(next(in_order), next(in_order), automatic, **plain)

    def given(self, keys: Iterable[str]) -> dict[str, Any]:
        """Those of the settings `keys` that differ from their defaults."""
        values = {key: getattr(self, key) for key in keys}
        return {key: value for key, value in values.items() if value != getattr(Settings, key)}


def _choose(methods: str | Iterable[str] | None, given: set[str]) -> tuple[set[str], set[str]]:
    """The methods to try, and those whose refusal is an error, with the settings `given`."""
    names = None if methods is None else method_names(methods)
    if names is None or "all" in names:
        required = {name for name in METHODS if given & {*METHODS[name].asked_by}}
        required |= METHODS.keys() & (names or ())
        return required | {name for name in METHODS if names or METHODS[name].is_default}, required
    for name, method in METHODS.items():
        others = {key for each in METHODS.values() if each is not method for key in each.options}
        if name not in names and (own := given & {*method.asked_by} - others):
            raise ProblemError(
                f"{min(own)} is a setting of the method {name}: add {name} to methods"
            )
    return set(names), set(names)


def _counts(value: Any, field: str) -> Counts:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [as_count(count, field) for count in value]
    return as_count(value, field)


def _scheme(value: Any, field: str) -> str:
    if value not in SCHEMES:
        raise ProblemError(f"{field} is {value!r}, but must be one of {', '.join(SCHEMES)}")
    return str(value)


def _share(value: Any, field: str) -> float:
    if not 0 < as_number(value, field) < 1:
        raise ProblemError(f"{field} is {value:g}, but must lie between 0 and 1")
    return float(value)


def _positive(value: Any, field: str) -> float:
    if as_number(value, field) <= 0:
        raise ProblemError(f"{field} is {value:g}, but must be above 0; the default is 1")
    return float(value)


def _address(value: Any, field: str) -> str:
    if not isinstance(value, str):
        raise ProblemError(f"{field} is {value!r}, but must be an address, as a string")
    return value


_CHECKS: dict[str, Any] = {
    "effort": _positive,
    "grid": _counts,
    "inputs": _counts,
    "scheme": _scheme,
    "gap": _share,
    "gap_at": _share,
    "runs": as_count,
    "seed": lambda value, field: as_count(value, field, least=0),
    "threads": as_count,
    "scheduler": _address,
    "keep": lambda value, _: bool(value),
    "max_facets": as_count,
}
