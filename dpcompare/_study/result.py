"""The result of a comparison: the solutions, the report, and the ways to show and keep them."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._arrays import Floats
from .._model.problem import Problem
from .._report.text import readable
from .section import SectionChoice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from .._methods.bounds.solution import BoundsSolution
    from .._methods.dp.solution import DPSolution
    from .._methods.inner.solution import InnerSolution
    from .._methods.lagrangian.solution import LagrangianSolution
    from .._methods.minmax.solve import MinMaxSolution
    from .._methods.outer.solve import OuterSolution

# The layout of the report and of a saved run. It rises when an older reader would misread them.
FORMAT = 1


class Run:
    """What `compare` and `load_run` return. `str(run)` is the readable report.

    `dp`, `lagrangian`, `minmax`, `bounds`, `inner` and `outer` are the solutions, or None for a
    method that did not run. `report` is the report as a dictionary of strict JSON.
    """

    def __init__(
        self,
        problem: Problem,
        solutions: Mapping[str, Any],
        report: dict[str, Any],
        trajectories: Mapping[str, Floats],
    ) -> None:
        self.problem = problem
        self.report = report
        self._solutions = solutions
        # By controller, with shape (starts, runs, horizon + 1, states).
        self._trajectories = dict(trajectories)

    @property
    def dp(self) -> "DPSolution | None":
        """The result of `solve_dp`, if it ran."""
        return self._solutions.get("dp")

    @property
    def lagrangian(self) -> "LagrangianSolution | None":
        """The result of `solve_lagrangian`, if it ran."""
        return self._solutions.get("lagrangian")

    @property
    def minmax(self) -> "MinMaxSolution | None":
        """The result of `solve_minmax`, if it ran."""
        return self._solutions.get("minmax")

    @property
    def bounds(self) -> "BoundsSolution | None":
        """The result of `solve_bounds`, if it ran."""
        return self._solutions.get("bounds")

    @property
    def inner(self) -> "InnerSolution | None":
        """The result of `solve_inner`, if it ran."""
        return self._solutions.get("inner")

    @property
    def outer(self) -> "OuterSolution | None":
        """The result of `solve_outer`, if it ran."""
        return self._solutions.get("outer")

    def __str__(self) -> str:
        return readable(self.report)

    def __repr__(self) -> str:
        return f"<Run of {', '.join(self._solutions)} on {self.problem.name or 'a problem'!r}>"

    def plot(
        self,
        axes: "Axes | None" = None,
        *,
        methods: str | Iterable[str] | None = None,
        section: SectionChoice = None,
        window: "ArrayLike | None" = None,
        legend: bool = True,
        title: str | None = None,
    ) -> "Axes":
        """Draw the problem's sets and each method's, and return the Matplotlib axes.

        Without `axes` it makes a figure that pyplot does not know of: `run.plot().figure.savefig`
        writes it. `methods` picks some of those that ran. `section` is as in `compare`, and is by
        default the run's own. `window` is `(lower, upper)`, the corners of the view. The legend
        stands to the right of the axes; without it, `axes.get_legend_handles_labels()` has its
        entries. `title` replaces the default, which names the problem and the section.
        """
        from .._report.plot import plot

        return plot(self, axes, methods, section, window, legend, title)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Keep the run in `folder`, for `load_run`, with its report, a plot and a MATLAB file.

        An earlier run there is replaced, and stays whole if the save is interrupted. No other
        file in the folder is lost. Returns the folder.
        """
        from .._io.runs.archive import save_run

        return save_run(self, folder)
