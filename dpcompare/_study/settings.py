"""The options of a comparison, checked before anything is solved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from .._arrays import as_count, as_number
from .._errors import ProblemError
from .._report.labels import METHODS

Counts = int | Sequence[int] | None


@dataclass(frozen=True)
class Settings:
    """The keywords of `compare`. `methods` may be passed over, unless they are `required`."""

    methods: tuple[str, ...]
    required: tuple[str, ...]
    grid: Counts
    inputs: Counts
    scheme: str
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
        scheme: str = "fast",
        gap: float | None = None,
        runs: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        scheduler: str | None = None,
        keep: bool = True,
        max_facets: int | None = None,
    ) -> "Settings":
        """Settings in plain Python types, or a `ProblemError` that names the one at fault."""
        if scheme not in ("fast", "direct"):
            raise ProblemError(f"scheme is {scheme!r}, but must be 'fast' or 'direct'")
        if gap is not None and not 0 < as_number(gap, "gap") < 1:
            raise ProblemError(f"gap is {gap:g}, but must lie between 0 and 1")
        if scheduler is not None and not isinstance(scheduler, str):
            raise ProblemError(f"scheduler is {scheduler!r}, but must be an address, as a string")

        # To give a method's own setting is to ask for that method, so its refusal is an error.
        implied = {
            "dp": grid is not None or inputs is not None or scheduler is not None,
            "bounds": gap is not None,
        }
        names = None if methods is None else method_names(methods)
        if names is None or "all" in names:
            required = {name for name in METHODS if implied.get(name) or name in (names or ())}
            chosen = required | ({"dp", "lagrangian"} if names is None else set(METHODS))
        else:
            chosen = required = set(names)
        if gap is not None and "bounds" not in chosen:
            raise ProblemError("gap is a setting of the method bounds: add bounds to methods")
        if scheduler is not None and "dp" not in chosen:
            raise ProblemError("scheduler is a setting of the method dp: add dp to methods")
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


def method_names(methods: str | Iterable[str]) -> list[str]:
    """Known names, from a list or from text such as `"dp,lagrangian"`. One may be `"all"`."""
    known = [*METHODS, "all"]
    choices = f"choose from {', '.join(METHODS)}, or all"
    if not isinstance(methods, Iterable):
        raise ProblemError(f"methods is {methods!r}, but must be a list of names: {choices}")
    parts = methods.split(",") if isinstance(methods, str) else methods
    names = [name for part in parts if (name := str(part).strip().lower())]
    if not names:
        raise ProblemError(f"methods is empty: {choices}")
    for name in names:
        if name not in known:
            close = get_close_matches(name, known, n=1)
            advice = f"did you mean {close[0]}?" if close else choices
            raise ProblemError(f"methods names {name!r}, which is not a method: {advice}")
    return names


def _counts(value: Counts, field: str) -> Counts:
    if value is None:
        return None
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [as_count(count, field) for count in value]
    return as_count(value, field)
