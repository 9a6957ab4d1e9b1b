"""The public face of a run. It hands each job to `_study`, `_io` or `_report`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import ArrayLike

from ._arrays import as_count, as_points, unbatch
from ._errors import ProblemError
from ._limits import MAX_C_BYTES
from ._model.problem import Problem, require_problem
from ._report.text import readable
from ._study.combined_set import CombinedSet
from ._study.comparison import run_comparison, watching
from ._study.result import Result
from ._study.section import SectionChoice
from ._study.settings import Counts, Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._io.c_export import Export
    from ._methods.bounds.solution import BoundsSolution
    from ._methods.dp.solution import DPSolution
    from ._methods.inner.solution import InnerSolution
    from ._methods.lagrangian.solution import LagrangianSolution
    from ._methods.minmax.solve import MinMaxSolution
    from ._methods.outer.solve import OuterSolution
    from ._methods.plans.solution import PlansSolution
    from ._study.handover import Handover


class Run:
    """What `compare` and `load_run` return. `str(run)` is the readable report.

    `contains` and `controller` give the run's answer. `dp`, `lagrangian`, `minmax`, `bounds`,
    `inner`, `outer` and `plans` are the methods' own solutions, or None for one that did not run.
    `report` is the report as a dictionary of strict JSON.
    """

    def __init__(self, result: Result) -> None:
        self.problem, self.report = result.problem, result.report
        self._result = result

    def contains(self, points: ArrayLike) -> Any:
        """Whether each state is in the set, by the run's best account of it.

        That is what the proofs put inside, with what the estimate does where no proof objects.
        It is a bool for one state of shape `(n,)`, and an array of them for a batch `(m, n)`.
        """
        states, single = as_points(points, self.problem.dimension)
        return unbatch(self._combined.contains(states), single)

    def controller(self, start: ArrayLike) -> Callable[..., Any]:
        """The `policy(points, step)` that the run hands over for runs from the state `start`.

        It is a calm one, which moves the inputs little where there is safety to spare, unless
        simulation from `start` speaks against that. It is then the safest that the run has: a
        proof's own where one covers `start`, and from a state outside the set the best attempt.
        Where the controller was given, it is that one, with its inputs clipped.

        Where the problem has a cost, it is the cheapest that was confirmed to keep β from `start`,
        if there is one. The search takes some seconds for a start that was not in `at`.
        """
        starts, _ = as_points(start, self.problem.dimension, "start")
        if len(starts) != 1:
            raise ProblemError(f"start holds {len(starts)} states, but must be one state")
        return self._handover.controller(starts[0])

    def hold(self, points: ArrayLike) -> Any:
        """The input for each state, by a law for running for ever.

        It brings the state to the target and keeps it there, or keeps it safe where there is no
        target. The report's `handover` has its risk per step.
        """
        states, single = as_points(points, self.problem.dimension)
        return unbatch(self._handover.held(states), single)

    @property
    def dp(self) -> DPSolution | None:
        """The result of `solve_dp`, if it ran."""
        return cast("DPSolution | None", self._result.solutions.get("dp"))

    @property
    def lagrangian(self) -> LagrangianSolution | None:
        """The result of `solve_lagrangian`, if it ran."""
        return cast("LagrangianSolution | None", self._result.solutions.get("lagrangian"))

    @property
    def minmax(self) -> MinMaxSolution | None:
        """The result of `solve_minmax`, if it ran."""
        return cast("MinMaxSolution | None", self._result.solutions.get("minmax"))

    @property
    def bounds(self) -> BoundsSolution | None:
        """The result of `solve_bounds`, if it ran."""
        return cast("BoundsSolution | None", self._result.solutions.get("bounds"))

    @property
    def inner(self) -> InnerSolution | None:
        """The result of `solve_inner`, if it ran."""
        return cast("InnerSolution | None", self._result.solutions.get("inner"))

    @property
    def outer(self) -> OuterSolution | None:
        """The result of `solve_outer`, if it ran."""
        return cast("OuterSolution | None", self._result.solutions.get("outer"))

    @property
    def plans(self) -> PlansSolution | None:
        """The result of `solve_plans`, if it ran."""
        return cast("PlansSolution | None", self._result.solutions.get("plans"))

    @cached_property
    def best(self) -> Run | None:
        """The run for the best controller, beside a given one, if it could be made.

        With sensors and no given controller, it is the run that sees the whole state.
        """
        return None if self._result.best is None else Run(self._result.best)

    def __str__(self) -> str:
        return readable(self.report, self._result.methods)

    def __repr__(self) -> str:
        return f"<Run of {', '.join(self._result.methods)} on {self.problem.name or 'a problem'!r}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from ._report.notebook import as_html
        from ._views.viewing import cut_result

        return as_html(str(self), cut_result(self._result))

    def plot(
        self,
        axes: Axes | None = None,
        *,
        methods: str | Iterable[str] | None = None,
        section: SectionChoice = None,
        window: ArrayLike | None = None,
        legend: bool = True,
        title: str | None = None,
        contours: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the problem's sets and each method's, and return the Matplotlib axes.

        It draws on `ax`, or `axes`, which is the same. Without them it makes a figure, which a
        notebook shows. In a script, pyplot does not know of it: write it with `.figure.savefig`.

        `methods` picks some of those that ran. `section` is as in `compare`, and is by default the
        run's own. `window` is `(lower, upper)`, the corners of the view. `contours` are lines of
        equal probability. Without a `legend`, `axes.get_legend_handles_labels()` has its entries.
        `title` replaces the default, which names the problem and the section.
        """
        from ._report.canvas import axes_for
        from ._report.plot import draw
        from ._views.viewing import cut_result

        shapes = cut_result(self._result, methods, section, window)
        return draw(shapes, axes_for(axes, ax), legend, title, contours)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Keep the run in `folder`, for `load_run`, with its report, a plot and a MATLAB file.

        An earlier run there is replaced, and stays whole if the save is interrupted. No other
        file in the folder is lost. Returns the folder.
        """
        from ._io.runs.archive import save_result

        return save_result(self._result, folder)

    def export_c(
        self,
        folder: str | PathLike[str],
        *,
        max_bytes: int | None = None,
        starts: ArrayLike | None = None,
        prefix: str = "controller",
        use_float: bool = False,
    ) -> Export:
        """Write the controller as C99, to `controller.c` and `controller.h` in `folder`.

        It is the calm one on the DP's grid, with the DP's value and filter, or else the inner
        set's. A self-test is written beside it. Its data may take `max_bytes`, by default 32 MiB.
        To keep to that, a run that chose its own grid tries a coarser one. The result has the
        `folder`, the `method`, the `size` in bytes and a `note`.

        A run that made plans writes those from the `starts`. Without `starts`, it writes those from
        the states of `at` with a "yes", unless it has a grid's controller that serves as well.

        `prefix` takes the place of `controller` in the names of files, functions and macros. With
        `use_float`, the C computes in `float`, and is refused if that falls short in simulation.
        """
        from ._io.c_export import Export, check_export, write_files
        from ._study.exporting import controller_in_c

        check_export(self.problem, folder, prefix)
        limit = MAX_C_BYTES if max_bytes is None else as_count(max_bytes, "max_bytes")
        points = None if starts is None else as_points(starts, self.problem.dimension, "starts")[0]
        method, source = controller_in_c(self._result, limit, points, bool(use_float))
        if self.problem.cost is not None:
            source.remarks.append("It takes no account of the cost, so it is not the cheapest.")
        where = write_files(self.problem, source, folder, prefix)
        return Export(where, method, source.total, " ".join(source.remarks))

    @cached_property
    def _combined(self) -> CombinedSet:
        return CombinedSet.of(self._result)

    @cached_property
    def _handover(self) -> Handover:
        from ._study.handover import Handover

        return Handover.of(self._combined, self.report, self._result.cheapest)


def compare(
    problem: Problem | Callable[[float], Problem],
    methods: str | Iterable[str] | None = None,
    *,
    controller: Mapping[str, Any] | Callable[..., Any] | None = None,
    effort: float | None = None,
    grid: Counts = None,
    inputs: Counts = None,
    scheme: str | None = None,
    gap: float | None = None,
    gap_at: float | None = None,
    at: ArrayLike | None = None,
    find: Mapping[str, tuple[float, float]] | None = None,
    runs: int | None = None,
    seed: int = 0,
    section: SectionChoice = None,
    threads: int | None = None,
    scheduler: str | None = None,
    keep: bool = True,
    max_facets: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """Find the states from which a controller succeeds with probability β, and report on them.

    With no methods and no grid settings, the run chooses for itself. It takes the proofs that suit
    the problem, refines a grid until the set stops moving, and checks the set by simulation.
    `effort` multiplies its budget of work.

    With a `controller`, or a problem that has one, the set is that controller's. It is any function
    `policy(points, step)`, or a table such as `{"law": ["-2*x1"]}`. A function is called at every
    step from 0 with a row for each of the same runs, so it may keep memory. Its result is clipped.

    Given `methods`, it runs those: "dp", "lagrangian", "minmax", "bounds", "inner", "outer",
    "monte_carlo", "plans" or "estimator". With a grid setting and no `methods` the first two run,
    and with "all" every one does. A method that does not apply, or is past a limit, is then passed
    over with its reason in the report. The refusal of a method that you named, or whose `grid`,
    `inputs`, `scheduler` or `gap` you set, is raised.

    `grid`, `inputs` and `threads` go to the grid methods, `scheme`, `keep` and `scheduler` to the
    DP, and `max_facets` to Algorithm 1. With `gap`, the bounds refine their grid from there until
    they are that close; with `gap_at`, until they are at the states `at`, which is quicker.

    `at` holds states to answer "yes", "no" or "unknown" for. With `runs`, each controller is
    simulated that often from each of them. `section` maps an axis, by name or by number from 0, to
    the value at which it is fixed for areas and plots, or to None to draw it.

    With `find`, such as `{"limit": (0.5, 2)}`, `problem` is a function from a value in that range
    to a problem. The run is for the value at which the states `at` all just reach β, which is
    `report["found"]["value"]`. A range with no such value, or several, is a `ProblemError`.
    """
    settings = Settings.checked(
        methods,
        effort=effort,
        grid=grid,
        inputs=inputs,
        scheme=scheme,
        gap=gap,
        gap_at=gap_at,
        runs=runs,
        seed=seed,
        threads=threads,
        scheduler=scheduler,
        keep=keep,
        max_facets=max_facets,
    )

    def controlled(each: Any) -> Problem:
        require_problem(each)
        return cast(Problem, each if controller is None else replace(each, controller=controller))

    with watching(progress, settings) as watch:
        if find is None:
            return Run(run_comparison(controlled(problem), settings, at, section, watch))
        if not callable(make := problem):
            raise ProblemError(
                "with find, the problem must be a function of the value, such as "
                'lambda value: load(path, constants={"limit": value})'
            )
        from ._study.finding import run_finding

        return Run(run_finding(lambda x: controlled(make(x)), find, settings, at, section, watch))


def load_run(
    path: str | PathLike[str],
    *,
    system: Any = None,
    noise: Any = None,
    controller: Any = None,
    random: Any = None,
) -> Run:
    """The run that `--out` or `Run.save` kept in the folder `path`, with working solutions.

    A saved run holds no code. If the dynamics were a Python function, pass it again as `system`
    (or pass the system, or the list of them); it is checked against a few saved steps. Likewise
    `controller`, and `noise` or `random` for a distribution that a problem file cannot describe.
    """
    from ._io.runs.archive import load_result

    return Run(load_result(path, system=system, noise=noise, controller=controller, random=random))
