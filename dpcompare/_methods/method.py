"""What running, saving and sweeping ask of a method. Each method's `method.py` answers it.

An adapter imports its solver only when it is used, so the table of methods loads without NumPy.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._errors import LimitError
from .description import Description, SetKind

if TYPE_CHECKING:
    from .._arrays import Bools, Floats
    from .._c.source import Source
    from .._geometry.region import Region
    from .._model.problem import Problem

Arrays = Mapping[str, Any]
Policy = Callable[..., Any]
Outlook = tuple[tuple["Floats", "Floats"], Callable[["Floats"], "Floats"]]

# No advice names a greater multiple of the effort.
MOST_ADVISED_EFFORT = 30


@dataclass(frozen=True, eq=False)
class Claim(ABC):
    """A set of states that the solution of `method` gives."""

    method: str
    kind: SetKind

    @abstractmethod
    def read(self, points: Floats) -> Any:
        """What the solution says of each state: a probability, or whether it is in the set."""

    @abstractmethod
    def holds(self, readings: Any) -> Bools:
        """Which results of `read` put their states in the set."""

    def contains(self, points: Floats) -> Bools:
        """Which states are in the set."""
        return self.holds(self.read(points))

    @abstractmethod
    def volume(self) -> float | None:
        """The set's length, area or volume, or None if that is too costly to find."""

    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats]:
        """The corners of a box around the set."""


@dataclass(frozen=True, eq=False)
class FieldClaim(Claim):
    """The states where `field` reaches `level`. Outside `box` it is 0."""

    field: Callable[[Floats], Any]
    level: float
    box: tuple[Floats, Floats]
    measure: Callable[[], float]

    def read(self, points: Floats) -> Any:
        return self.field(points)

    def holds(self, readings: Floats) -> Bools:
        return readings >= self.level

    def volume(self) -> float:
        return self.measure()

    def bounds(self) -> tuple[Floats, Floats]:
        return self.box


@dataclass(frozen=True, eq=False)
class ConvexClaim(Claim):
    """A convex region. Its volume is found in at most `most_axes` axes."""

    region: Region
    most_axes: int

    def read(self, points: Floats) -> Any:
        return self.region.contains(points)

    def holds(self, readings: Bools) -> Bools:
        return readings

    def volume(self) -> float | None:
        affordable = self.region.dimension <= self.most_axes or self.region.is_empty
        return self.region.volume if affordable else None

    def bounds(self) -> tuple[Floats, Floats]:
        import numpy as np

        axes = np.eye(self.region.dimension)
        return -self.region.support(-axes), self.region.support(axes)


class Method(ABC):
    """One row of the table of methods. Its solutions have `note`, `notes` and `to_arrays`."""

    about: Description
    takes: frozenset[str]
    """The keys of `FEATURES` that it takes."""
    options: tuple[str, ...] = ()
    """The settings of `compare` that `solve` takes."""
    asked_by: tuple[str, ...] = ()
    """To give one of these settings is to ask for the method."""
    is_default = False
    """Whether it runs when settings are given, but no methods."""
    is_automatic = False
    """Whether it is tried when there are no methods and no settings."""
    libraries: tuple[str, ...] = ()
    """What it imports on first use. That can take far longer than a solve, and is not timed."""
    works_when_measured = False
    """Whether measuring its set is much of its work, and so counts in its time."""
    controller_rank: int | None = None
    """Lower for a better controller. None if it has no controller."""
    judge_rank: int | None = None
    """Lower for a surer judge of containment. None if `check_containment` does not take it."""
    writes_c = False
    """Whether it has `write_c`."""

    @property
    def name(self) -> str:
        """Its name in `--methods` and in the report."""
        return self.about.name

    @property
    def on_grid(self) -> bool:
        """Whether it works on a grid, with compiled kernels."""
        return "grid" in self.options

    @abstractmethod
    def solver(self) -> Callable[..., Any]:
        """The function of a problem, `progress` and the `options`. It says why it refuses."""

    def claims(self, solution: Any) -> list[Claim]:
        """The sets of `about.sets`."""
        return list(solution.claims)

    @abstractmethod
    def restore(self, problem: Problem, arrays: Arrays) -> Any:
        """The solution whose `to_arrays` gave these."""

    def plan(self, problem: Problem, work: float, asked: Floats) -> dict[str, Any]:
        """Its options in an automatic run that allows it `work`, in nanoseconds of one core.

        `asked` holds the states of `at` that are not settled yet. If the work is too little, it
        raises `OverBudgetError`.
        """
        return {}

    def arguments(self, options: dict[str, Any], asked: Floats) -> dict[str, Any]:
        """Its solver's keywords for these `options`, in a run that is asked about these states."""
        return options

    def facts(self, solution: Any) -> dict[str, Any]:
        """What its entry in the report holds, besides times, sizes and notes."""
        return {"grid": list(solution.grid), "inputs": len(solution.inputs)} if self.on_grid else {}

    def controller(self, solution: Any, start: Floats) -> Policy | None:
        """The policy for runs from `start`, if it has one."""
        return None if self.controller_rank is None else solution.policy

    def write_c(self, source: Source, solution: Any) -> None:
        """Add its controller, as C, to `source`."""
        raise NotImplementedError


class Estimator(Method):
    """A method whose grid an automatic run refines. Its solutions have `box` and `policy`."""

    @abstractmethod
    def usual_counts(self, problem: Problem) -> tuple[Sequence[int], Sequence[int]]:
        """Its default points along each state, and along each input. A count of 1 stays."""

    @abstractmethod
    def work(self, problem: Problem, grid: list[int], inputs: list[int] | None) -> float:
        """About how many nanoseconds one core takes to solve."""

    @abstractmethod
    def memory(self, problem: Problem, grid: list[int], inputs: list[int] | None) -> float:
        """About the most bytes that a solve holds."""

    @abstractmethod
    def score(self, solution: Any, points: Floats) -> Floats:
        """`Φ⁻¹` of the value. It goes on ranking states where the value rounds to 0 or 1."""

    @abstractmethod
    def rehearsed(self, solution: Any, points: Floats, scores: Floats) -> Floats:
        """The `scores` of `points`, each lowered to the least on its run without noise."""

    @abstractmethod
    def outlook(self, solution: Any, step: int, mode: int) -> Outlook:
        """A box of states, and the z-score in it of a run that goes on from `step` in `mode`."""

    @abstractmethod
    def resolves_noise(self, solution: Any) -> bool:
        """Whether the cells and the inputs are so fine that no part of the set can be missed."""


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
