"""Running the chosen methods: each one's solution, and its entry in the report."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import LimitError, NotApplicableError, NumericalError
from .._methods.claim import Claim, ConvexClaim, FieldClaim, SampledClaim
from .._methods.method import Method, Solved
from .._methods.solution import Solution
from .._methods.table import METHODS
from .._model.problem import Problem
from .raster import sample
from .result import Entry
from .section import Section
from .settings import Settings
from .sketch import sketched

# Called with the name of the stage under way, and the share of that stage that is done.
Watch = Callable[[str, float], None]


class MethodRunner:
    """The solutions so far, their entries, and the refusals of the methods passed over."""

    def __init__(
        self, problem: Problem, settings: Settings, section: Section, watch: Watch, asked: Floats
    ) -> None:
        self.asked = asked[problem.status(asked, 0)[1]]
        """The states of `at` that the problem's own sets leave open."""
        self.problem, self.settings, self.section, self.watch = problem, settings, section, watch
        self.solutions: dict[str, Solution] = {}
        self.entries: dict[str, Entry] = {}
        self.refusals: dict[str, Exception] = {}

    def solve_each(self, names: Iterable[str]) -> None:
        """Solve with the user's settings. Those that will refuse go first, so that none waits."""
        for name in sorted(names, key=lambda name: self.problem.features <= METHODS[name].takes):
            with self.attempt(METHODS[name]) as times:
                self.keep(METHODS[name], self.solve(METHODS[name], times), times)

    @contextmanager
    def attempt(self, method: Method[Any]) -> Iterator[Entry]:
        """Give `method` a clock. Its refusal is noted, or raised if the user asked for it."""
        self.watch(method.name, 0.0)
        try:
            earlier = self.entries.get(method.name, {"seconds": 0.0})
            yield {key: earlier[key] for key in ("seconds", "compile_seconds") if key in earlier}
        except (NotApplicableError, LimitError, NumericalError) as error:
            # A run that chose the method itself does without it, if its numbers fail a check.
            is_fatal = isinstance(error, NumericalError) and not self.settings.automatic
            if is_fatal or method.name in self.settings.required:
                raise
            self.refusals[method.name] = error.with_traceback(None)

    def solve(self, method: Method[Solved], times: Entry, **chosen: Any) -> Solved:
        """One solve, whose time is added to `times`. The settings override what is `chosen`."""
        code = method.load()
        for library in method.libraries:
            import_module(library)
        options = code.arguments(chosen | self.settings.given(method.options), self.asked)
        with timed(times, compiles=method.compiles):
            return code.solve(self.problem, progress=partial(self.watch, method.name), **options)

    def keep(self, method: Method[Solved], solution: Solved, times: Entry) -> None:
        """Measure a solution, and make it the method's."""
        sizes: Entry = {}
        with timed(times if method.works_when_measured else {"seconds": 0.0}, compiles=False):
            for claim in solution.claims:
                sizes |= _measure(claim, self.problem, self.section)
        if math.inf in sizes.values():
            sizes["unbounded"] = True
        notes = {"note": solution.note, "notes": [note.entry for note in solution.notes]}
        facts = {"guarantee": method.about.guarantee} | solution.entry
        self.solutions[method.name] = solution
        self.entries[method.name] = times | facts | sizes | notes

    def move_to(self, section: Section) -> None:
        """Measure the solutions so far in another section."""
        if section != self.section:
            self.section = section
            for name, solution in self.solutions.items():
                for claim in solution.claims:
                    area = _size(partial(_section_area, claim, self.problem, section))
                    self.entries[name]["section_area" + claim.kind.suffix] = area

    def finish(self) -> dict[str, str]:
        """Put the results in the table's order, and return why each other method was skipped."""
        skipped = {name: str(self.refusals[name]) for name in METHODS if name in self.refusals}
        skipped = {name: why for name, why in skipped.items() if name not in self.solutions}
        if not self.solutions:
            limited = any(isinstance(error, LimitError) for error in self.refusals.values())
            reasons = " ".join(f"{name}: {why.rstrip('.')}." for name, why in skipped.items())
            raise (LimitError if limited else NotApplicableError)(f"no method could run. {reasons}")
        self.solutions = {name: self.solutions[name] for name in METHODS if name in self.solutions}
        self.entries = {name: self.entries[name] for name in self.solutions}
        return skipped


@contextmanager
def timed(times: Entry, compiles: bool) -> Iterator[None]:
    """Add to `seconds` in `times`, and apart from it to `compile_seconds`."""
    compiling: list[float] = []
    if compiles:
        from numba.core.event import install_timer

        # Numba holds this lock while it compiles a kernel, and while it loads one from its cache.
        with install_timer("numba:compiler_lock", compiling.append):
            start = perf_counter()
            yield
        times["compile_seconds"] = times.get("compile_seconds", 0.0) + sum(compiling)
    else:
        start = perf_counter()
        yield
    times["seconds"] += max(perf_counter() - start - sum(compiling), 0.0)


def _measure(claim: Claim, problem: Problem, section: Section) -> Entry:
    sizes: Entry = {"volume": _size(claim.volume)}
    if isinstance(claim, ConvexClaim):
        sizes["empty"] = bool(claim.region.is_empty)
    if section.fixed:
        sizes["section_area"] = _size(partial(_section_area, claim, problem, section))
    return {key + claim.kind.suffix: size for key, size in sizes.items()}


def _section_area(claim: Claim, problem: Problem, section: Section) -> float | None:
    if isinstance(claim, ConvexClaim):
        return section.cut(claim.region).volume
    assert isinstance(claim, FieldClaim), claim
    if not np.isfinite(np.array(claim.box)[:, section.axes]).all() and isinstance(
        claim, SampledClaim
    ):
        return None
    claim = sketched(claim, problem, section)
    return sample(claim.field, claim.level, claim.box, section).area


def _size(measure: Callable[[], float | None]) -> float | None:
    """A volume, or None if it is too costly to find."""
    try:
        size = measure()
    except LimitError:
        return None
    return None if size is None else float(size)


def add_shares(entries: Mapping[str, Entry]) -> str | None:
    """Give each size as a share of an estimate's set, or else an outer one. Name that method."""
    kinds = [(name, kind) for name in entries for kind in METHODS[name].about.sets]
    wholes = [each for side in ("estimate", "around") for each in kinds if each[1].side == side]
    if not wholes:
        return None
    reference, whole_kind = wholes[0]
    for size, share in (("volume", "share"), ("section_area", "section_share")):
        whole = entries[reference].get(size + whole_kind.suffix)
        for name, kind in kinds:
            if size + kind.suffix in entries[name]:
                part = entries[name][size + kind.suffix]
                known = part is not None and whole and whole < math.inf
                entries[name][share + kind.suffix] = part / whole if known else None
    return reference
