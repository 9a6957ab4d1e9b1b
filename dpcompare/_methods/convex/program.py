"""A sparse linear program that stays in HiGHS between solves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import LimitError, NumericalError
from .margins import SOLVER

# Simplex steps per row. A solve takes far fewer, unless it is cycling.
MAX_STEPS = 15
# HiGHS's numbers for its simplex methods. After a new objective the last answer is still feasible,
# which suits the primal. After new bounds its prices are, which suits the dual.
PRIMAL, DUAL = 4, 1
SETTINGS = {"presolve": "off", "solver": "simplex"}
# Each is tried from a cold start, after a solve that ended with no answer.
RESCUES: tuple[dict[str, Any], ...] = (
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
    def prices(self) -> Floats:
        """What one more unit of each row's upper limit would gain."""
        return -np.array(self.solution.row_dual)


class Program:
    """Maximise over `lower ≤ matrix @ y ≤ upper`, each solve starting from the last.

    Variables are free until `bound` limits them. One thread may use it at a time.
    """

    def __init__(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        import highspy

        columns = matrix.shape[1]
        self._highs = highs = highspy.Highs()
        self._set(
            output_flag=False,
            primal_feasibility_tolerance=SOLVER,
            dual_feasibility_tolerance=SOLVER,
            small_matrix_value=1e-12,
            ipm_iteration_limit=300,
            **SETTINGS,
        )
        highs.addVars(columns, np.full(columns, -np.inf), np.full(columns, np.inf))
        self._priced = np.zeros(0, dtype=np.int32)
        self.extend(matrix, lower, upper)

    def extend(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        """Add rows."""
        matrix = matrix.tocsr()
        status = self._highs.addRows(
            len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        if status.name == "kError":
            raise NumericalError("the problem's numbers span too many orders of magnitude")
        self._set(simplex_iteration_limit=2_000 + MAX_STEPS * self._highs.getNumRow())

    def bound(self, columns: Any, lower: Any, upper: Any) -> None:
        """Keep the variables `columns` between `lower` and `upper`."""
        columns = np.atleast_1d(columns).astype(np.int32)
        lower, upper = (np.full(len(columns), side, dtype=float) for side in (lower, upper))
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def limit(self, rows: Any, lower: Floats, upper: Floats) -> None:
        """Give `rows` new limits."""
        self._highs.changeRowsBounds(len(rows), np.asarray(rows, dtype=np.int32), lower, upper)

    def rewrite(self, rows: Any, column: int, entries: Floats) -> None:
        """Give one variable new coefficients in `rows`."""
        for row, entry in zip(rows, entries, strict=True):
            self._highs.changeCoeff(int(row), column, float(entry))

    def forget(self) -> None:
        """Make the next solve start cold."""
        self._highs.clearSolver()

    def maximize(self, columns: Any, gains: Any, method: int = PRIMAL) -> Optimum:
        """Maximise the sum of `gains` times the variables `columns`."""
        highs = self._highs
        highs.changeColsCost(len(self._priced), self._priced, np.zeros(len(self._priced)))
        self._priced = np.atleast_1d(columns).astype(np.int32)
        highs.changeColsCost(len(self._priced), self._priced, -np.atleast_1d(gains).astype(float))
        self._set(simplex_strategy=method)
        for rescue in (None, *RESCUES):
            if rescue:
                self.forget()
                self._set(**rescue)
            highs.run()
            status = highs.getModelStatus().name
            if rescue:
                self._set(**SETTINGS)
            if status == "kOptimal":
                return Optimum(-highs.getObjectiveValue(), highs.getSolution())
            if status in ("kInfeasible", "kUnbounded"):
                return Optimum(-np.inf if status == "kInfeasible" else np.inf)
            if status == "kMemoryLimit":
                raise LimitError("a linear program ran out of memory")
        raise NumericalError(f"a linear program ended with the status {status}")

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
