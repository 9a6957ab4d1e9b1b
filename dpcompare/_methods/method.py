"""What running, saving and sweeping know of a method: a row of the table of methods."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from .._errors import LimitError
from .description import Description

if TYPE_CHECKING:
    from .._arrays import Floats
    from .._c.source import Source
    from .._model.problem import Problem
    from .solution import Solution

Options = dict[str, Any]
Solved = TypeVar("Solved", bound="Solution")

# No advice names a greater multiple of the effort.
MOST_ADVISED_EFFORT = 30


@dataclass(frozen=True)
class MethodCode(Generic[Solved]):
    """The functions of a method whose solver returns a `Solved`."""

    solve: Callable[..., Solved]
    """A function of a problem, `progress` and the method's options. It says why it refuses."""
    restore: Callable[[Problem, Mapping[str, Any]], Solved]
    """The solution whose `to_arrays` gave these arrays."""
    plan: Callable[[Problem, float, Floats], Options] = lambda problem, work, asked: {}
    """Its options in an automatic run that allows it `work`, in nanoseconds of one core.

    `asked` holds the states of `at` that are not settled yet. If the work is too little, it
    raises `OverBudgetError`.
    """
    arguments: Callable[[Options, Floats], Options] = lambda options, asked: options
    """The solver's keywords for these options, in a run that is asked about these states."""


@dataclass(frozen=True, eq=False)
class Method(Generic[Solved]):
    """One row of the table of methods."""

    about: Description
    load: Callable[[], MethodCode[Solved]]
    """Imports its code. The table itself loads without NumPy or Numba."""
    takes: frozenset[str]
    """The keys of `FEATURES` that it takes."""
    options: tuple[str, ...] = ()
    """The settings of `compare` that `solve` takes."""
    asked_by: tuple[str, ...] = ()
    """To give one of these settings is to ask for the method."""
    is_default: bool = False
    """Whether it runs when settings are given, but no methods."""
    is_automatic: bool = False
    """Whether it is tried when there are no methods and no settings."""
    libraries: tuple[str, ...] = ()
    """What it imports on first use. That can take far longer than a solve, and is not timed."""
    is_convex: bool = False
    """Whether it needs the rewrite of a delay or a rate to be linear."""
    works_when_measured: bool = False
    """Whether measuring its set is much of its work, and so counts in its time."""
    controller_rank: int | None = None
    """Lower for a better controller. None if it has no controller."""
    judge_rank: int | None = None
    """Lower for a surer judge of containment. None if `check_containment` does not take it."""
    write_c: Callable[[Source, Solved, Floats], None] | None = None
    """Adds a solution's controller for some starts to the source, if it can be written in C."""

    @property
    def name(self) -> str:
        """Its name in `--methods` and in the report."""
        return self.about.name

    @property
    def on_grid(self) -> bool:
        """Whether it works on a grid."""
        return "grid" in self.options

    @property
    def compiles(self) -> bool:
        """Whether it may have kernels to compile, whose time is not counted as its own."""
        return "threads" in self.options


class OverBudgetError(LimitError):
    """A method would take more than its part of an automatic run's budget."""


def require_work(needed: float, allowed: float, purpose: str = "") -> None:
    """Pass a method over in an automatic run, and say what effort would take it in."""
    if needed > MOST_ADVISED_EFFORT * allowed:
        raise OverBudgetError(f"it needs far more than its share of the budget{purpose}")
    if needed > allowed:
        raise OverBudgetError(
            f"it needs {math.ceil(needed / allowed)} times its share of the budget{purpose}; "
            "raise the effort that much"
        )
