"""Writing tables and figures into the results folder."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "results"


def parser_for(
    description: str | None, parts: Sequence[str], out: Path = RESULTS
) -> argparse.ArgumentParser:
    """The flags that every experiment takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--out", type=Path, default=out, help=f"folder (default: {out.relative_to(ROOT)}/)"
    )
    parser.add_argument("--only", nargs="+", choices=parts, help="run just these parts")
    return parser


def number(value: object) -> str:
    """Three significant figures, with no exponent for everyday sizes."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    return f"{float(f'{value:.3g}'):,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"


def write_table(table: pd.DataFrame, stem: Path, title: str, *paragraphs: str) -> None:
    """Write `stem.csv` and `stem.md`, and print the second."""
    table.to_csv(stem.with_suffix(".csv"), index=False, float_format="%.6g")
    rows = [list(table.columns), ["---"] * table.shape[1], *table.itertuples(index=False)]
    lines = "\n".join(f"| {' | '.join(map(number, row))} |" for row in rows)
    text = "\n\n".join([f"# {title}", lines, *paragraphs]) + "\n"
    stem.with_suffix(".md").write_text(text, encoding="utf-8")
    print(text, flush=True)


def write_figure(figure: Figure, stem: Path) -> None:
    """Write `stem.png` and `stem.pdf`. The PDF has no date, so the same figure is the same file."""
    figure.savefig(stem.with_suffix(".png"), dpi=170)
    figure.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})
    print(f"Wrote {stem.name}.png and .pdf", flush=True)
