"""The picture of one method's solution, with no run around it."""

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._methods.solution import Solution
from .._study.section import Section, SectionChoice
from .._views.cutting import cut
from .canvas import axes_for
from .plot import draw


def draw_solution(
    solution: Solution,
    ax: Axes | None,
    section: SectionChoice,
    window: ArrayLike | None,
    legend: bool,
    title: str | None,
    contours: bool,
) -> Axes:
    """See `Solution.plot`."""
    problem = solution.problem
    shapes = cut(problem, solution.claims, Section.choose(problem, section), window)
    return draw(shapes, axes_for(ax), legend, title, contours)
