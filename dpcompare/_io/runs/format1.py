"""The reader of format 1, which the first release wrote. It never changes what it accepts.

The grid methods' arrays are read as they are. Algorithm 1's lack its notes. The inner and outer
sets were not stored, so they are solved again when they are first used.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any

from ..._methods.notes import Note, notes_to_array
from ..._model.problem import Problem
from .contents import Arrays, group, restore

STORED = ("dp", "lagrangian", "minmax", "bounds")
# These words in the note say that Algorithm 1's set stood as the inner set.
ALGORITHM_1_STOOD_IN = "Algorithm 1's set is larger"


def read_solutions(
    problem: Problem, report: Mapping[str, Any], arrays: Arrays
) -> Mapping[str, Any]:
    """The solution of each method in `report`."""
    makers: dict[str, Callable[[], Any]] = {}
    for name in filter(report.__contains__, STORED):
        own = group(arrays, name)
        if name == "lagrangian":
            own["notes"] = notes_to_array(_notes(report[name]["note"]))
        makers[name] = cache(partial(restore, name, problem, own))
        makers[name]()  # Damage is found now.
    if "inner" in report:
        makers["inner"] = cache(partial(_inner, problem, report["inner"]["note"]))
    if "outer" in report:
        makers["outer"] = cache(partial(_outer, problem))
    return _OnDemand(makers)


def _notes(text: str) -> tuple[Note, ...]:
    return (Note("saved", text),) if text else ()


def _inner(problem: Problem, note: str) -> Any:
    """The first release had the design by linear programs alone."""
    from ..._methods.convex.trajectory import Trajectory
    from ..._methods.inner.design import design
    from ..._methods.inner.region import region_of
    from ..._methods.inner.solution import InnerSolution
    from ..._methods.lagrangian.solve import solve_lagrangian

    if ALGORITHM_1_STOOD_IN in note:
        algorithm_1 = solve_lagrangian(problem)
        return InnerSolution(problem, algorithm_1.region, _notes(note), algorithm_1)
    certificate = design(Trajectory(problem), lambda share: None)
    return InnerSolution(problem, region_of(certificate, problem.dimension), _notes(note))


def _outer(problem: Problem) -> Any:
    from ..._methods.outer.solve import solve_outer

    return solve_outer(problem)


class _OnDemand(Mapping[str, Any]):
    """Solutions that are made when they are looked up."""

    def __init__(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self._makers = makers

    def __getitem__(self, name: str) -> Any:
        return self._makers[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)
