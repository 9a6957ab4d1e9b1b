"""A sweep's outcomes as a pandas table."""

from collections.abc import Mapping

import pandas as pd

from .._report.sweep_table import PARAMETERS
from .cases import Case, Outcome, result_columns


def own_columns() -> set[str]:
    """The columns whose names no constant may take."""
    return {"problem", *PARAMETERS, "status", *result_columns(), "seconds", "error"}


def tabulate(name: str, outcomes: Mapping[Case, Outcome]) -> pd.DataFrame:
    """A row for each case, in order. A result has a column if some case has that result."""
    rows = []
    for case in sorted(outcomes, key=_order):
        outcome = outcomes[case]
        rows.append(
            {"problem": name, **case.cells, "status": "failed" if outcome.error else "done"}
            | outcome.results
            | {"seconds": outcome.seconds, "error": outcome.error or None}
        )
    found = {key for outcome in outcomes.values() for key in outcome.results}
    results = [column for column in result_columns() if column in found]
    varied = dict.fromkeys(name for case in outcomes for name, _ in case.constants)
    columns = ["problem", *PARAMETERS, *varied, "status", *results, "seconds", "error"]
    # As objects, so that a column of whole numbers stays whole beside a failed case's blank.
    return pd.DataFrame(rows, columns=columns, dtype=object)


def _order(case: Case) -> tuple[object, ...]:
    variance = () if case.variance is None else (case.variance,)
    return case.beta, case.horizon, variance, case.grid or (), case.constants
