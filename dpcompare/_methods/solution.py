"""What every method returns: the sets that it claims, its controller and its notes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from .._arrays import Floats
from .._drawing import draw
from .._messages import size_in_words
from .._model.controller import Policy
from .._model.labels import label
from .._model.problem import Problem
from .claim import Claim
from .notes import Note

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution(ABC):
    """Internal. The result of one method. Checks, reports and saved runs need nothing else."""

    problem: Problem

    if TYPE_CHECKING:  # A solution may hold them, or work them out when they are asked for.

        @cached_property
        def notes(self) -> tuple[Note, ...]:
            """Internal. What `note` says, as codes."""

    @property
    def note(self) -> str:
        """What a reader of the result should know, such as why its set is empty, or `""`."""
        return " ".join(map(str, self.notes))

    @property
    @abstractmethod
    def claims(self) -> list[Claim]:
        """Internal. The sets that the solution gives."""

    @abstractmethod
    def to_arrays(self) -> Mapping[str, NDArray[Any]]:
        """Internal. The arrays of a saved run, which its method's `restore` reads."""

    def policy_from(self, start: Floats) -> Policy | None:
        """Internal. The policy for runs from `start`, if it has one."""
        return None

    @property
    def entry(self) -> dict[str, Any]:
        """Internal. What its entry in the report holds, besides times, sizes and notes."""
        return {}

    def __repr__(self) -> str:
        facts, name = self._facts(), label(self.problem.name)
        for claim in self.claims:
            if size := size_in_words(self.problem.dimension, claim.volume):
                facts.append(f"{claim.kind.noun} {size}")
        said = ", ".join(facts or [f"{self.problem.dimension} states"])
        said = ". ".join(filter(None, [said, self.note]))
        return f"<{type(self).__name__}{f' of {name!r}' * bool(name)}: {said}>"

    def _facts(self) -> list[str]:
        return []

    def plot(
        self,
        ax: Axes | None = None,
        *,
        section: Mapping[Any, float | None] | None = None,
        window: ArrayLike | None = None,
        legend: bool = True,
        title: str | None = None,
        contours: bool = True,
    ) -> Axes:
        """Draw the problem's sets and this solution's on `ax`, or on new axes, and return those.

        `section` maps a state, by name or by number from 0, to the value at which it is fixed, or
        to None to draw it. `window` is `(lower, upper)`, the corners of the view.
        """
        axes: Axes = draw("solution", self, ax, section, window, legend, title, contours)
        return axes
