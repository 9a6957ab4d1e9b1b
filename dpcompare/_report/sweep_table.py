"""A sweep's outcomes as a pandas table, for `sweep.csv` and for the terminal."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from .._study.sweeps.cases import RESULT_COLUMNS, Case, Outcome
from .labels import METHODS, one_line

_ROWS_SHOWN = 40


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
    results = [column for column in RESULT_COLUMNS if column in found]
    columns = ["problem", *Case._fields, "status", *results, "seconds", "error"]
    # As objects, so that a column of whole numbers stays whole beside a failed case's blank.
    return pd.DataFrame(rows, columns=columns, dtype=object)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Save the table, with every digit, and with no text that a spreadsheet would run."""
    texts = {column: table[column].map(_inert) for column in ("problem", "error")}
    table.assign(**texts).to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def size_measure(table: pd.DataFrame) -> str:
    """What the sets are compared by. Above two states, only a section's area is always known."""
    return "section_area" if "section" in table else "volume"


def summary(table: pd.DataFrame) -> str:
    """The main columns, as text."""
    sizes = [f"{method}_{size_measure(table)}" for method in METHODS]
    wanted = [*Case._fields, *sizes, "verdict", "status"]
    shown = table[[column for column in wanted if column in table]].dropna(axis=1, how="all")
    cells = shown.map(lambda cell: "" if pd.isna(cell) else _cell_text(cell))
    return str(cells.to_string(index=False, max_rows=_ROWS_SHOWN, min_rows=_ROWS_SHOWN))


def _cell_text(cell: object) -> str:
    return f"{cell:.6g}" if isinstance(cell, float) else str(cell)


def _order(case: Case) -> tuple[object, ...]:
    variance = () if case.variance is None else (case.variance,)
    return case.beta, case.horizon, variance, case.grid or ()


def _inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    text = one_line(cell)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
