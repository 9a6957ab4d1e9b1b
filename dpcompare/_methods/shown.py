"""What lets a solution be shown on its own: its picture and its repr."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .._labels import label
from .._messages import size_in_words
from .._model.problem import Problem
from .method import Claim

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._study.section import SectionChoice


class Shown:
    """Internal. A solution that has `problem` and `claims` gets `plot` and a repr from this."""

    problem: Problem

    @property
    def claims(self) -> list[Claim]:
        """Internal. The sets that the solution gives."""
        raise NotImplementedError

    def __repr__(self) -> str:
        facts, name = self._facts(), label(self.problem.name)
        for claim in self.claims:
            if size := size_in_words(self.problem.dimension, claim.volume):
                facts.append(f"{claim.kind.noun} {size}")
        said = ", ".join(facts or [f"{self.problem.dimension} states"])
        said = ". ".join(filter(None, [said, getattr(self, "note", "")]))
        return f"<{type(self).__name__}{f' of {name!r}' * bool(name)}: {said}>"

    def _facts(self) -> list[str]:
        return []

    def plot(
        self,
        ax: Axes | None = None,
        *,
        section: SectionChoice = None,
        window: ArrayLike | None = None,
        legend: bool = True,
        title: str | None = None,
        contours: bool = True,
    ) -> Axes:
        """Draw the problem's sets and this solution's on `ax`, or on new axes, and return those.

        `section` maps a state, by name or by number from 0, to the value at which it is fixed, or
        to None to draw it. `window` is `(lower, upper)`, the corners of the view.
        """
        from .._report.canvas import axes_for
        from .._report.plot import draw
        from .._study.cutting import cut
        from .._study.section import Section

        shapes = cut(self.problem, self.claims, Section.choose(self.problem, section), window)
        return draw(shapes, axes_for(ax), legend, title, contours)
