"""Reading a long log, beside the plain reader of pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from dpcompare._io.tables.table import read_table

from .measure import hardware, seconds
from .output import write_table

# The header, a row, and what is between the cells.
FORMS = {
    "Commas": ("position,speed", "{1:.6f},{2:.6f}", ","),
    "Semicolons and decimal commas": ("position;speed", "{1:.6f};{2:.6f}", ";"),
    "Tabs, with a time": ("time\tposition\tspeed", "{0:.2f}\t{1:.5f}\t{2:.5f}", "\t"),
}
DISTINCT_LINES = 10_000


def tables(out: Path, lines: int = 10_000_000) -> None:
    """The time to read a table of this many lines, in each form."""
    draws = np.random.default_rng(0).normal(0, 0.05, (DISTINCT_LINES, 2))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for name, (header, form, between) in FORMS.items():
            mark = "," if between == ";" else "."
            block = [form.format(i / 100, *row).replace(".", mark) for i, row in enumerate(draws)]
            body = (block * (lines // DISTINCT_LINES))[1:]
            path.write_text("\n".join([header, *body, ""]), encoding="utf-8")
            ours = seconds(partial(read_table, path, 2, ["position", "speed"]))
            plain = seconds(partial(pd.read_csv, path, sep=between, decimal=mark))
            rows.append((name, path.stat().st_size / 1e6, ours, plain, ours / plain))
    write_table(
        pd.DataFrame(rows, columns=["Form", "Size (MB)", "Time (s)", "pandas (s)", "Ratio"]),
        out / "benchmark_tables",
        f"Reading a table of {lines:,} lines",
        "`pandas.read_csv` is told the delimiter and the decimal mark, and checks nothing.",
        hardware("pandas"),
    )
