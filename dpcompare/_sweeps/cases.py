"""What a sweep solves, and the solving of one case, which is the same on every machine."""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from time import perf_counter
from typing import Any, NamedTuple

from .._cli import console
from .._cli.overrides import override
from .._errors import ProblemError
from .._io.problems.read import problem_from_document
from .._io.problems.write import problem_to_document
from .._methods.table import METHODS
from .._model.labels import one_line
from .._model.problem import Problem
from .._version import __version__

# Of each method's entry in the report.
_MEASURES = (
    *("volume", "volume_upper", "section_area", "section_area_upper"),
    *("share", "section_share", "gap", "grid", "seconds"),
)
_ANSWER = ("share", "volume", "proved_share", "proved_share_upper")
_LABELS = ("name", "state_names", "state_units", "input_names", "reading")
_CONTAINMENT = ("verdict", "certified", "min_value", "points_checked")
_FIRST_METHODS = 6

# The name and the value of each constant that varies; and for each such, the problem or why not.
Constants = tuple[tuple[str, float], ...]
Variants = dict[Constants, Problem | Exception]


def result_columns() -> list[str]:
    """Every column that a case's results may have, in order."""
    # A later method's columns go last, so that the others keep their places.
    names = list(METHODS)
    first, later = names[:_FIRST_METHODS], names[_FIRST_METHODS:]
    return [
        *(f"answer_{measure}" for measure in _ANSWER),
        *(f"{method}_{measure}" for method in first for measure in _MEASURES),
        *_CONTAINMENT,
        *(f"{method}_verdict" for method in first),
        *("section", "skipped"),
        *(f"{method}_{measure}" for method in later for measure in (*_MEASURES, "verdict")),
        "answer_share_error",
    ]


class Case(NamedTuple):
    """One combination. Without a variance the noise is the problem's, and a grid has a default."""

    beta: float
    horizon: float
    variance: float | None
    grid: tuple[int, ...] | None
    constants: Constants = ()

    @classmethod
    def from_json(cls, values: list[Any]) -> "Case":
        """Undo `json.dumps`, which makes lists of tuples."""
        beta, horizon, variance, grid, *rest = values
        constants = tuple((name, value) for pairs in rest for name, value in pairs)
        return cls(beta, horizon, variance, None if grid is None else tuple(grid), constants)

    @property
    def cells(self) -> dict[str, Any]:
        """The case as the table gives it."""
        grid = None if self.grid is None else _grid_text(self.grid)
        own = {"beta": self.beta, "horizon": self.horizon, "variance": self.variance, "grid": grid}
        return own | dict(self.constants)

    def __str__(self) -> str:
        return ", ".join(f"{key} {cell}" for key, cell in self.cells.items() if cell is not None)


@dataclass(frozen=True)
class Outcome:
    """What became of a case. `status` is the exit status that it would have had on its own."""

    status: int
    seconds: float | None = None
    results: dict[str, Any] = field(default_factory=dict)
    error: str = ""


@dataclass(frozen=True)
class Job:
    """What all cases share, in plain data, so that a worker needs none of the problem's files.

    Where constants vary, `variants` has the problem for each case's `constants`, or the outcome of
    failing to read it. `varied` is what those add to the `identity`.
    """

    problem: str
    methods: list[str] | None
    inputs: int | list[int] | None
    threads: int | None
    version: str = __version__
    effort: float | None = None
    variants: dict[str, Any] = field(default_factory=dict)
    varied: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        problem: Problem,
        methods: list[str] | None,
        inputs: int | list[int] | None,
        threads: int | None,
        effort: float | None = None,
    ) -> "Job":
        """The job for `problem`, less its labels, which change no result."""
        return cls(_text(problem), methods, inputs, threads, effort=effort)

    def varying(self, variants: Variants, source: object) -> "Job":
        """The job with `variants`. How they follow the constants shows only in their `source`."""
        texts = {
            json.dumps(key): asdict(failure(each)) if isinstance(each, Exception) else _text(each)
            for key, each in variants.items()
        }
        varied = {"vary": [name for name, _ in next(iter(variants))], "source": _hash(source)}
        return replace(self, variants=texts, varied=varied)

    @property
    def identity(self) -> dict[str, Any]:
        """All that a case's results depend on, besides the case itself."""
        document = json.loads(self.problem) | {"beta": None, "horizon": None}
        return {
            "problem": _hash(document),
            "methods": self.methods,
            "inputs": self.inputs,
            "version": self.version,
            **self.varied,
        } | ({} if self.effort is None else {"effort": self.effort})


def solve_case(job: Job, case: Case, progress: Callable[[float], None] | None = None) -> Outcome:
    """Solve one case. A failure is an outcome like any other."""
    from .._api import compare

    start = perf_counter()
    try:
        if job.version != __version__:
            raise ProblemError(
                f"the worker has dpcompare {__version__}, but the sweep has {job.version}; "
                "install the same version on both"
            )
        text = job.variants[json.dumps(case.constants)] if case.constants else job.problem
        if not isinstance(text, str):
            return Outcome(**text)
        report = compare(
            override(_problem(text), case.horizon, case.beta, case.variance),
            job.methods,
            grid=case.grid[0] if case.grid and len(case.grid) == 1 else case.grid,
            inputs=job.inputs,
            threads=job.threads,
            effort=job.effort,
            section={},  # Areas compare only if no case chooses a section of its own.
            keep=not (job.methods or job.inputs or case.grid),  # An automatic run simulates.
            progress=progress,
        ).report
    except Exception as error:
        return failure(error, perf_counter() - start)
    results = _results(report)
    fails = any(results[key] == "fails" for key in results if key.endswith("verdict"))
    status = console.CONTAINMENT_FAILS if fails else console.DONE
    return Outcome(status, perf_counter() - start, results)


def failure(error: BaseException, seconds: float | None = None) -> Outcome:
    """The outcome of a case that raised `error`."""
    status, message = console.explain(error)
    return Outcome(status, seconds, error=one_line(message.removeprefix("error: ")))


def _text(problem: Problem) -> str:
    # A law and the sensors use the names.
    needed = {"state_names", "input_names"} if problem.given or problem.sensors else set()
    return json.dumps(problem_to_document(problem, omit=set(_LABELS) - needed))


def _hash(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()


@lru_cache(maxsize=1)
def _problem(text: str) -> Problem:
    return problem_from_document(json.loads(text), "the sweep's problem")


def _grid_text(counts: tuple[int, ...] | list[int]) -> str:
    return "x".join(map(str, counts))


def _results(report: dict[str, Any]) -> dict[str, Any]:
    """The report, flattened to `result_columns`."""
    answer = report["answer"]
    known = [key for key in (*_ANSWER, "share_error") if answer.get(key) is not None]
    results = {f"answer_{key}": answer[key] for key in known}
    for method in METHODS.keys() & report.keys():
        entry = dict(report[method])
        if entry.get("unbounded") and entry["volume"] is None:  # The report is strict JSON.
            entry["volume"] = math.inf
        if "grid" in entry:
            entry["grid"] = _grid_text(entry["grid"])
        results |= {f"{method}_{key}": entry[key] for key in _MEASURES if key in entry}
        if "containment" in entry and not METHODS[method].is_default:
            results[f"{method}_verdict"] = entry["containment"]["verdict"]
    if "containment" in report:
        results |= {key: report["containment"][key] for key in _CONTAINMENT}
    through = enumerate(report["section"]["through"])
    if fixed := [f"{axis}={value:.10g}" for axis, value in through if value is not None]:
        results["section"] = ",".join(fixed)
    if report["skipped"]:
        results["skipped"] = " | ".join(f"{name}: {why}" for name, why in report["skipped"].items())
    return results
