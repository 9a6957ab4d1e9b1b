"""The one wrapper of HiGHS. It checks every status, and leaves no trace in the caller's process."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import LimitError, NumericalError
from .tolerances import PROGRAM_ERROR

# HiGHS's numbers for its simplex methods. After a new objective the last answer is still feasible,
# which suits the primal. After new bounds its dual variables are, which suits the dual.
PRIMAL, DUAL = 4, 1
# Simplex steps that a solve may take, and more for each row. Only one that cycles needs them all.
BASE_STEPS, STEPS_PER_ROW = 2_000, 15

_METHOD = {"presolve": "off", "solver": "simplex"}
# HiGHS's numbers for leaving rows and columns as they are, and for its default of balancing them.
UNSCALED, BALANCED = 0, 2
_OPTIONS = {
    "output_flag": False,
    # HiGHS drops smaller coefficients, and its default is 1e-9.
    "small_matrix_value": 1e-12,
    "ipm_iteration_limit": 300,
    "threads": 1,
    **_METHOD,
}
# Each is tried from a cold start, after a solve that ended with no answer.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": DUAL},
    {"simplex_strategy": PRIMAL},
    {"simplex_strategy": DUAL, "presolve": "on"},
    {"solver": "ipm"},
)


@dataclass(frozen=True, eq=False)
class Optimum:
    """HiGHS's answer, unchecked. Without a point, `value` is `-inf` if infeasible, else `inf`."""

    value: float
    solution: Any = None

    @property
    def point(self) -> Floats:
        """The value of each variable."""
        return np.array(self.solution.col_value)

    @property
    def duals(self) -> Floats:
        """The dual variables: what one more unit of each row's upper limit would gain."""
        return -np.array(self.solution.row_dual)


class LinearProgram:
    """Maximise over `lower ≤ matrix @ y ≤ upper`, each solve starting from the last.

    The matrix is dense or sparse. Variables are free until `bound` limits them. HiGHS's `tolerance`
    is absolute, so the caller scales rows, columns and objective to about 1. If the caller knows
    that the program is `feasible`, a finding that it is not counts as a failure of the solver. One
    thread may use a program at a time.
    """

    def __init__(
        self, matrix: Any, lower: Floats, upper: Floats, tolerance: float, feasible: bool = False
    ) -> None:
        import highspy

        self._highs, self._feasible = highspy.Highs(), feasible
        self._set(
            primal_feasibility_tolerance=tolerance, dual_feasibility_tolerance=tolerance, **_OPTIONS
        )
        free = np.full(matrix.shape[1], np.inf)
        _require(self._highs.addVars(len(free), -free, free))
        self._objective = np.zeros(0, dtype=np.int32)
        self.add_rows(matrix, lower, upper)

    @classmethod
    def over(cls, A: Floats, b: Floats, reach: float = np.inf) -> "LinearProgram":
        """The program over `A x ≤ b`, which must have a point, at the finest tolerance.

        A known limit `reach` on every `|x|` spares HiGHS its first phase, which is least reliable.
        """
        program = cls(A, np.full(len(b), -np.inf), b, PROGRAM_ERROR, feasible=True)
        if reach < np.inf:
            program.bound(np.arange(A.shape[1]), -reach, reach)
        return program

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        """Add constraints."""
        if isinstance(matrix, np.ndarray):
            row, columns = np.nonzero(matrix)
            starts, entries = np.searchsorted(row, np.arange(len(matrix))), matrix[row, columns]
        else:
            matrix = matrix.tocsr()
            starts, columns, entries = matrix.indptr[:-1], matrix.indices, matrix.data
        sparse = len(entries), _indices(starts), _indices(columns), entries
        _require(self._highs.addRows(len(lower), lower, upper, *sparse))
        self._set(simplex_iteration_limit=BASE_STEPS + STEPS_PER_ROW * self._highs.getNumRow())

    def bound(self, columns: Any, lower: Any, upper: Any) -> None:
        """Keep the variables `columns` between `lower` and `upper`."""
        columns = _indices(columns)
        lower, upper = (np.full(len(columns), side, dtype=float) for side in (lower, upper))
        _require(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def limit(self, rows: Any, lower: Floats, upper: Floats) -> None:
        """Give `rows` new limits."""
        _require(self._highs.changeRowsBounds(len(rows), _indices(rows), lower, upper))

    def rewrite(self, rows: Any, column: int, entries: Floats) -> None:
        """Give one variable new coefficients in `rows`."""
        for row, entry in zip(rows, entries, strict=True):
            _require(self._highs.changeCoeff(int(row), column, float(entry)))

    def keep_scaling(self) -> None:
        """Solve in the caller's own scaling, until a solve fails. That can halve the steps."""
        self._set(simplex_scale_strategy=UNSCALED)

    def forget(self) -> None:
        """Make the next solve start cold."""
        _require(self._highs.clearSolver())

    def maximize(
        self, gains: Any, columns: Any = None, method: int = DUAL, bounded: bool = False
    ) -> Optimum:
        """Maximise the sum of `gains` times the variables `columns`, by default the first ones.

        If the caller knows that the sum is `bounded`, a finding that it is not counts as a failure.
        """
        highs, costs, last = self._highs, -np.array(gains, dtype=float, ndmin=1), self._objective
        self._objective = _indices(np.arange(len(costs)) if columns is None else columns)
        _require(highs.changeColsCost(len(last), last, np.zeros(len(last))))
        _require(highs.changeColsCost(len(costs), self._objective, costs))
        self._set(simplex_strategy=method)
        for retry in (None, *_RETRIES):
            if retry:
                self.forget()
                self._set(simplex_scale_strategy=BALANCED, **retry)
            status = self._run()
            if retry:
                self._set(**_METHOD)
            if status == "kOptimal":
                return Optimum(-highs.getObjectiveValue(), highs.getSolution())
            if status == "kUnbounded" and not bounded:
                return Optimum(np.inf)
            if status == "kInfeasible" and not self._feasible:
                return Optimum(-np.inf)
            if status == "kMemoryLimit":
                raise LimitError("a linear program ran out of memory")
        raise NumericalError(f"a linear program ended with HiGHS's status {status}")

    def _run(self) -> str:
        """Solve, and give the name of the outcome.

        A thread's first solve fixes the size of HiGHS's thread pool, and a later one that asks for
        another size fails. So our pool of one ends with each solve, and a caller's pool is shared.
        """
        highs = self._highs
        failed = highs.run().name == "kError"
        if failed and highs.getModelStatus().name == "kNotset":
            self._set(threads=0)
            failed = highs.run().name == "kError"
            self._set(threads=1)
        else:
            highs.resetGlobalScheduler(True)
        status: str = highs.getModelStatus().name
        return "kSolveError" if failed and status != "kMemoryLimit" else status

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value).name == "kError":
                raise NumericalError(f"this version of HiGHS refuses the option {name}={value}")


def _indices(values: Any) -> Any:
    return np.array(values, dtype=np.int32, ndmin=1)


def _require(status: Any) -> None:
    """HiGHS leaves its model as it was when it refuses a change, and says so only in a status."""
    if status.name == "kError":
        raise NumericalError("a linear program's numbers span too many orders of magnitude")
