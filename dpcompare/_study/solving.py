"""Running the chosen methods: each one's solution, and its entry in the report."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from time import perf_counter
from typing import Any

import dpcompare

from .._errors import LimitError, NotApplicableError
from .._geometry.region import Region
from .._model.noise import Gaussian
from .._model.problem import Problem
from .._report.labels import METHODS
from .raster import fields, sample
from .section import Section
from .settings import Settings

Entry = dict[str, Any]
# Called with the name of the stage under way, and the share of that stage that is done.
Watch = Callable[[str, float], None]

# What each solver imports on first use. It can take far longer than a solve, and is not timed.
LIBRARIES = {
    "dp": ["scipy.special", "scipy.linalg"],
    "lagrangian": ["scipy.special", "scipy.spatial"],
    "minmax": ["scipy.special", "scipy.linalg"],
    "bounds": ["scipy.special", "scipy.linalg", "scipy.ndimage"],
    "inner": ["scipy.special", "scipy.spatial", "highspy"],
    "outer": ["scipy.special", "scipy.spatial", "highspy"],
}
# The most axes in which a set's volume is reported. Each further one costs about ten times more.
VOLUME_AXES = {"lagrangian": 7, "inner": 6, "outer": 6}


def solve_all(
    problem: Problem, settings: Settings, section: Section, watch: Watch
) -> tuple[dict[str, Any], dict[str, Entry], dict[str, str]]:
    """The solutions, their entries, and the reason for each method that was passed over."""
    solutions, entries = {}, {}
    refusals: dict[str, Exception] = {}
    for name in _quickest_refusal_first(problem, settings.methods):
        watch(name, 0.0)
        try:
            solutions[name], entries[name] = _solve(name, problem, settings, section, watch)
        except (NotApplicableError, LimitError) as error:
            if name in settings.required:
                raise
            refusals[name] = error.with_traceback(None)
    skipped = {name: str(refusals[name]) for name in METHODS if name in refusals}
    if not solutions:
        limited = any(isinstance(error, LimitError) for error in refusals.values())
        reasons = " ".join(f"{name}: {why.rstrip('.')}." for name, why in skipped.items())
        raise (LimitError if limited else NotApplicableError)(f"no method could run. {reasons}")
    ran = [name for name in METHODS if name in solutions]
    return {name: solutions[name] for name in ran}, {name: entries[name] for name in ran}, skipped


def _quickest_refusal_first(problem: Problem, methods: tuple[str, ...]) -> tuple[str, ...]:
    """An order in which a refusal seldom has to wait for another method's long solve."""
    plain = problem.is_linear and isinstance(problem.noise, Gaussian) and not problem.avoid
    return methods if plain and problem.objective == "terminal" else methods[::-1]


def _solve(
    name: str, problem: Problem, settings: Settings, section: Section, watch: Watch
) -> tuple[Any, Entry]:
    solve = getattr(dpcompare, f"solve_{name}")
    for library in LIBRARIES[name]:
        import_module(library)
    options = _options(name, settings, partial(watch, name))
    entry: Entry = {"seconds": 0.0, "guarantee": METHODS[name].guarantee}
    with _timed(entry, compiles=METHODS[name].on_grid):
        solution = solve(problem, **options)
        if name in ("inner", "outer"):  # These do much of their work as they are measured.
            entry |= _measure_region(solution.region, section, VOLUME_AXES[name])
    if name == "lagrangian":
        entry |= _measure_region(solution.region, section, VOLUME_AXES[name])
    elif METHODS[name].on_grid:
        entry |= _measure_grid(name, solution, section)
    if float("inf") in entry.values():
        entry["unbounded"] = True
    return solution, entry | {"note": solution.note}


def _options(name: str, settings: Settings, progress: Callable[[float], None]) -> dict[str, Any]:
    if name == "lagrangian" and settings.max_facets is not None:
        return {"progress": progress, "max_facets": settings.max_facets}
    if not METHODS[name].on_grid:
        return {"progress": progress}
    options: dict[str, Any] = {"threads": settings.threads, "progress": progress}
    if name == "bounds":
        options["gap"] = settings.gap
    if name == "dp":
        options |= {"scheme": settings.scheme, "keep": settings.keep}
        options |= {"scheduler": settings.scheduler}
    return options | {"grid": settings.grid, "inputs": settings.inputs}


@contextmanager
def _timed(entry: Entry, compiles: bool) -> Iterator[None]:
    """Set `seconds` in `entry`, and apart from it `compile_seconds`."""
    compiling: list[float] = []
    if compiles:
        from numba.core.event import install_timer

        # Numba holds this lock while it compiles a kernel, and while it loads one from its cache.
        with install_timer("numba:compiler_lock", compiling.append):
            start = perf_counter()
            yield
        entry["compile_seconds"] = float(sum(compiling))
    else:
        start = perf_counter()
        yield
    entry["seconds"] = max(perf_counter() - start - sum(compiling), 0.0)


def _measure_region(region: Region, section: Section, most_axes: int) -> Entry:
    entry: Entry = {"empty": bool(region.is_empty), "volume": None}
    if region.dimension <= most_axes or region.is_empty:
        entry["volume"] = _size(lambda: region.volume)
    if section.fixed:
        entry["section_area"] = _size(lambda: section.cut(region).volume)
    return entry


def _size(measure: Callable[[], float]) -> float | None:
    """A volume, or None if it is too costly to find."""
    try:
        return float(measure())
    except LimitError:
        return None


def _measure_grid(name: str, solution: Any, section: Section) -> Entry:
    entry: Entry = {"grid": list(solution.grid), "inputs": len(solution.inputs)}
    if name == "dp":
        entry["scheme"] = solution.scheme
    if name == "bounds":
        entry |= {"gap": solution.gap, "volume": solution.volume_lower}
        entry |= {"volume_upper": solution.volume_upper}
    else:
        entry["volume"] = solution.volume
    if section.fixed:
        for part, (field, level) in fields(name, solution).items():
            key = "section_area_upper" if part == "upper" else "section_area"
            entry[key] = sample(field, level, solution.box, section).area
    return entry


def add_shares(entries: dict[str, Entry]) -> str | None:
    """Give each size as a share of the best account of the level set, and name that method."""
    reference = next((name for name in ("dp", "bounds", "outer") if name in entries), None)
    if reference is None:
        return None
    for size, share in (("volume", "share"), ("section_area", "section_share")):
        whole = entries[reference].get(f"{size}_upper", entries[reference].get(size))
        for entry in entries.values():
            for end in ("", "_upper"):
                if size + end in entry:
                    part = entry[size + end]
                    known = part is not None and whole and whole < float("inf")
                    entry[share + end] = part / whole if known else None
    return reference
