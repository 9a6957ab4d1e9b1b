"""A sweep's table, for `sweep.csv` and for the terminal."""

from pathlib import Path

import pandas as pd

from .layout import inert

# The columns that say which case a row is, besides those of constants.
PARAMETERS = ("beta", "horizon", "variance", "grid")
_ROWS_SHOWN = 40


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Save the table, with every digit, and with no text that a spreadsheet would run."""
    texts = {key: table[key].map(inert, na_action="ignore") for key in ("problem", "error")}
    table.assign(**texts).to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def constants_of(table: pd.DataFrame) -> list[str]:
    """The columns of the constants that vary."""
    columns = list(table)
    return columns[columns.index(PARAMETERS[-1]) + 1 : columns.index("status")]


def size_measure(table: pd.DataFrame) -> str:
    """What the sets are compared by. Above two states, only a section's area is always known."""
    return "section_area" if "section" in table else "volume"


def summary(table: pd.DataFrame) -> str:
    """The main columns, as text."""
    sizes = [column for column in table if column.endswith(f"_{size_measure(table)}")]
    wanted = dict.fromkeys([*PARAMETERS, *constants_of(table), *sizes, "verdict", "status"])
    shown = table[[column for column in wanted if column in table]].dropna(axis=1, how="all")
    cells = shown.map(lambda cell: "" if pd.isna(cell) else _cell_text(cell))
    return str(cells.to_string(index=False, max_rows=_ROWS_SHOWN, min_rows=_ROWS_SHOWN))


def _cell_text(cell: object) -> str:
    return f"{cell:.6g}" if isinstance(cell, float) else str(cell)
