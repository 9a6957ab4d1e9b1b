"""The options of a comparison, checked before anything is solved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .._arrays import as_count, as_number
from .._errors import ProblemError
from .._methods.dp.method import SCHEMES
from .._methods.table import METHODS, method_names

Counts = int | Sequence[int] | None


@dataclass(frozen=True)
class Settings:
    """The keywords of `compare`. `methods` may be passed over, unless they are `required`."""

    methods: tuple[str, ...]
    required: tuple[str, ...]
    grid: Counts
    inputs: Counts
    scheme: str | None
    gap: float | None
    runs: int | None
    seed: int
    threads: int | None
    scheduler: str | None
    keep: bool
    max_facets: int | None

    @classmethod
    def checked(
        cls,
        methods: str | Iterable[str] | None = None,
        *,
        grid: Counts = None,
        inputs: Counts = None,
        scheme: str | None = None,
        gap: float | None = None,
        runs: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        scheduler: str | None = None,
        keep: bool = True,
        max_facets: int | None = None,
    ) -> "Settings":
        """Settings in plain Python types, or a `ProblemError` that names the one at fault."""
        if scheme is not None and scheme not in SCHEMES:
            raise ProblemError(f"scheme is {scheme!r}, but must be one of {', '.join(SCHEMES)}")
        if gap is not None and not 0 < as_number(gap, "gap") < 1:
            raise ProblemError(f"gap is {gap:g}, but must lie between 0 and 1")
        if scheduler is not None and not isinstance(scheduler, str):
            raise ProblemError(f"scheduler is {scheduler!r}, but must be an address, as a string")

        asking = {"grid": grid, "inputs": inputs, "scheduler": scheduler, "gap": gap}
        chosen, required = _choose(methods, [key for key in asking if asking[key] is not None])
        return cls(
            methods=tuple(name for name in METHODS if name in chosen),
            required=tuple(name for name in METHODS if name in required),
            grid=_counts(grid, "grid"),
            inputs=_counts(inputs, "inputs"),
            scheme=scheme,
            gap=None if gap is None else float(gap),
            runs=None if runs is None else as_count(runs, "runs"),
            seed=as_count(seed, "seed", least=0),
            threads=None if threads is None else as_count(threads, "threads"),
            scheduler=scheduler,
            keep=bool(keep),
            max_facets=None if max_facets is None else as_count(max_facets, "max_facets"),
        )


def _choose(methods: str | Iterable[str] | None, given: list[str]) -> tuple[set[str], set[str]]:
    """The methods to try, and those whose refusal is an error, with the settings `given`."""
    names = None if methods is None else method_names(methods)
    if names is None or "all" in names:
        required = {name for name in METHODS if {*given} & {*METHODS[name].asked_by}}
        required |= METHODS.keys() & (names or ())
        return required | {name for name in METHODS if names or METHODS[name].is_default}, required
    for key in given:
        takers = [name for name, method in METHODS.items() if key in method.options]
        if len(takers) == 1 and takers[0] not in names:
            raise ProblemError(
                f"{key} is a setting of the method {takers[0]}: add {takers[0]} to methods"
            )
    return set(names), set(names)


def _counts(value: Counts, field: str) -> Counts:
    if value is None:
        return None
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [as_count(count, field) for count in value]
    return as_count(value, field)
