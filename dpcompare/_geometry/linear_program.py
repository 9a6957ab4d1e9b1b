"""A thin wrapper of HiGHS: many objectives over one set of halfspaces."""

import numpy as np

from .._arrays import Floats
from .._errors import NumericalError
from .tolerances import PROGRAM_ERROR

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": PROGRAM_ERROR,
    "dual_feasibility_tolerance": PROGRAM_ERROR,
    # HiGHS drops smaller coefficients, and its default is 1e-9.
    "small_matrix_value": 1e-12,
}
# Tried in turn, from scratch, when a solve ends with no answer: the dual simplex method, the
# primal one, and the interior-point method.
_RETRIES = (("simplex_strategy", 1), ("simplex_strategy", 4), ("solver", "ipm"))


class LinearProgram:
    """Maximise over `A x ≤ b`, each solve starting from the last. Keep one to a thread.

    HiGHS's tolerances are absolute, so the caller scales rows, columns and objective to about 1.
    A known limit `reach` on every `|x|` spares HiGHS its first phase, where it is least reliable.
    """

    def __init__(self, A: Floats, b: Floats, reach: float = np.inf) -> None:
        import highspy

        rows, columns = A.shape
        self._columns = np.arange(columns, dtype=np.int32)
        self._highs = highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            highs.setOptionValue(name, value)
        highs.addVars(columns, np.full(columns, -reach), np.full(columns, reach))
        row, column = np.nonzero(A)
        starts = np.searchsorted(row, np.arange(rows)).astype(np.int32)
        entries = (len(row), starts, column.astype(np.int32), A[row, column])
        if highs.addRows(rows, np.full(rows, -np.inf), b, *entries).name == "kError":
            raise NumericalError("a linear program has numbers too large for HiGHS")

    def maximize(self, direction: Floats) -> Floats | None:
        """A point that is furthest along `direction`, or `None` if there is no furthest.

        The halfspaces must have a point in common: any other outcome is a `NumericalError`.
        """
        highs = self._highs
        highs.changeColsCost(len(direction), self._columns, -direction)
        retries = iter(_RETRIES)
        while True:
            highs.run()
            status = highs.getModelStatus().name
            if status == "kOptimal":
                return np.array(highs.getSolution().col_value)
            if status in ("kUnbounded", "kUnboundedOrInfeasible"):
                return None
            if (retry := next(retries, None)) is None:
                raise NumericalError(f"a linear program ended with HiGHS's status {status}")
            highs.clearSolver()
            highs.setOptionValue(*retry)

    def multipliers(self) -> Floats:
        """For the last maximum: the weights `y ≥ 0` on the rows with `yᵀA = direction`."""
        weights: Floats = np.maximum(-np.array(self._highs.getSolution().row_dual), 0)
        return weights
