"""The reader of format 1, which the first release wrote. It never changes what it accepts.

The grid methods' arrays are read as they are. Algorithm 1's lack its notes. The inner and outer
sets were not stored, so they are solved again when they are first used.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any

from ..._methods.notes import Note, notes_to_array
from ..._methods.table import METHODS
from ..._model.problem import Problem
from .contents import Arrays, group

STORED = ("dp", "lagrangian", "minmax", "bounds")
SOLVED_AGAIN = ("inner", "outer")


def read_solutions(
    problem: Problem, report: Mapping[str, Any], arrays: Arrays
) -> Mapping[str, Any]:
    """The solution of each method in `report`."""
    makers: dict[str, Callable[[], Any]] = {}
    for name in filter(report.__contains__, STORED):
        own = group(arrays, name)
        if name == "lagrangian":
            note = report[name]["note"]
            own["notes"] = notes_to_array([Note("saved", note)] if note else [])
        makers[name] = cache(partial(METHODS[name].restore, problem, own))
        makers[name]()  # Damage is found now.
    for name in filter(report.__contains__, SOLVED_AGAIN):
        makers[name] = cache(partial(_solve_again, name, problem))
    return _OnDemand(makers)


def _solve_again(name: str, problem: Problem) -> Any:
    from ..._methods.inner import solve as inner
    from ..._methods.outer import solve as outer

    return {"inner": inner, "outer": outer}[name].solve_as_format_1(problem)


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
