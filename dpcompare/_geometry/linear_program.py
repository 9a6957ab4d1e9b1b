"""A thin wrapper of HiGHS: many objectives over one set of halfspaces."""

import numpy as np

from .._arrays import Floats
from .._errors import NumericalError


class LinearProgram:
    """Maximise over `A x ≤ b`, each solve starting from the last. Keep one to a thread."""

    def __init__(self, A: Floats, b: Floats) -> None:
        import highspy

        rows, columns = A.shape
        self._columns = np.arange(columns, dtype=np.int32)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
        highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
        highs.addVars(columns, np.full(columns, -np.inf), np.full(columns, np.inf))
        row, column = np.nonzero(A)
        starts = np.searchsorted(row, np.arange(rows)).astype(np.int32)
        highs.addRows(
            rows,
            np.full(rows, -np.inf),
            b,
            len(row),
            starts,
            column.astype(np.int32),
            A[row, column],
        )

    def maximize(self, direction: Floats) -> tuple[float, Floats | None]:
        """The maximum and a point that attains it; `-inf` if infeasible, `inf` if unbounded."""
        self._highs.changeColsCost(len(direction), self._columns, -direction)
        self._highs.run()
        status = self._highs.getModelStatus().name
        if status == "kOptimal":
            point = np.array(self._highs.getSolution().col_value)
            return float(direction @ point), point
        if status == "kInfeasible":
            return -np.inf, None
        if status == "kUnbounded":
            return np.inf, None
        raise NumericalError(f"a linear program ended with the status {status}")
