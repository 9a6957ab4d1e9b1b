"""A run's files for people and for other programs. `load_run` reads none of them."""

import csv
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import LimitError, NumericalError, ProblemError
from ..._geometry.polytope import Polytope
from ..._methods.claim import ConvexClaim
from ..._report.layout import inert
from ..._report.text import readable
from ..._study.result import REPORT_FORMAT, Result
from ..._views.shapes import Shapes
from ..._views.viewing import cut_result

NAMES = (
    "report.json",
    "report.txt",
    "problem.json",
    "at.csv",
    "run.mat",
    "plot.png",
    "plot.pdf",
    "cost.png",
    "report.html",
)
# MATLAB reads no larger variable from this kind of file.
LARGEST_MATLAB_BYTES = 2**31 - 2**10
# Compressing more than this takes longer than the space is worth.
COMPRESS_BELOW_BYTES = 2**25


def write_exports(run: Result, problem: str, arrays: Mapping[str, Any], folder: Path) -> None:
    """Write the files of `NAMES` that the run has content for."""
    texts = {
        "problem.json": problem,
        "report.json": json.dumps(run.report, indent=2),
        "report.txt": readable(run.report, run.methods),
    }
    for name, text in texts.items():
        (folder / name).write_text(text.rstrip("\n") + "\n", encoding="utf-8")
    if run.report["at"]:
        _write_states(run.report, folder / "at.csv")
    shapes = cut_result(run)
    _write_matlab(run, arrays, shapes, folder / "run.mat")
    _write_plots(run, shapes, folder)
    _write_page(run, problem, shapes, folder / "report.html")


def _write_plots(run: Result, shapes: Shapes, folder: Path) -> None:
    from ..._report.canvas import any_script, own_axes
    from ..._report.cost_plot import draw_costs
    from ..._report.plot import draw

    figure: Any = draw(shapes, own_axes()).figure
    with any_script():
        figure.savefig(folder / "plot.png", dpi=200)
        figure.savefig(folder / "plot.pdf")
        if any(row.get("cost", {}).get("points") for row in run.report["at"]):
            figure = draw_costs(run.report, own_axes()).figure
            figure.savefig(folder / "cost.png", dpi=200)


def _write_page(run: Result, problem: str, shapes: Shapes, path: Path) -> None:
    from ..._report.page.build import page
    from ..._views.page_data import PageData
    from ..._views.repeating import repeating
    from ..problems.write import unwritable_fields

    try:
        page_data = PageData(run, shapes).entry()
    except (LimitError, NumericalError, ProblemError) as error:
        # The page asks new questions of the solutions. A refusal must not cost the user the run.
        warnings.warn(f"{path.name} is left out: {error}", stacklevel=2)
    else:
        ways = repeating(run, unwritable_fields(run.problem))
        path.write_text(page(run, page_data, problem, ways), encoding="utf-8")


def _write_states(report: Mapping[str, Any], path: Path) -> None:
    rows = []
    for row in report["at"]:
        flat = {key: row[key] for key in row if not isinstance(row[key], list | dict)}
        flat |= {f"trial_{key}": each for key, each in row.get("trial", {}).items()}
        for name in ("given", "cheapest", "usual", "safest"):
            if found := row.get("cost", {}).get(name):
                flat |= {f"{name}_{key}": found[key] for key in ("cost", "success")}
        for name, trial in row.get("simulation", {}).items():
            flat[f"simulation_{name}"] = trial["estimate"]
        flat |= {key: flat.pop(key) for key in list(flat) if key.startswith("risk")}
        rows.append(flat)
    keys = list(dict.fromkeys(key for flat in rows for key in flat))
    header = map(inert, report["problem"]["state_names"])
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*header, *keys])
        for row, flat in zip(report["at"], rows, strict=True):
            writer.writerow([*row["state"], *(flat.get(key) for key in keys)])


def _write_matlab(run: Result, arrays: Mapping[str, Any], shapes: Shapes, path: Path) -> None:
    from scipy.io import savemat

    variables = {key.replace("/", "_"): array for key, array in arrays.items()}
    variables |= {"beta": run.problem.beta, "horizon": run.problem.horizon}
    variables["format_number"], section = REPORT_FORMAT, shapes.section
    for claim in (claim for solution in run.solutions.values() for claim in solution.claims):
        if isinstance(claim, ConvexClaim) and isinstance(region := claim.region, Polytope):
            variables |= {f"{claim.kind.key}_A": region.A, f"{claim.kind.key}_b": region.b}
    variables["section_axes"] = np.array(section.axes) + 1.0
    variables["section_through"] = section.lift(np.full((1, len(section.axes)), np.nan))[0]
    for name, polytope in shapes.regions.items():
        variables |= {f"section_{name}_A": polytope.A, f"section_{name}_b": polytope.b}
        if polytope.is_bounded:
            variables[f"section_{name}_vertices"] = polytope.vertices
    for name, raster in shapes.rasters.items():
        variables[f"section_{name}_values"] = raster.values
        variables |= {f"section_{name}_axis{i}": at for i, at in enumerate(raster.nodes, 1)}
    sizes = {key: np.asarray(each).nbytes for key, each in variables.items()}
    large = [key for key in sizes if sizes[key] > LARGEST_MATLAB_BYTES]
    if large:
        warnings.warn(
            f"{path.name} leaves out {', '.join(large)}: MATLAB reads at most 2 GB a variable",
            stacklevel=2,
        )
    kept = {key: variables[key] for key in variables if key not in large}
    savemat(path, kept, oned_as="column", do_compression=sum(sizes.values()) < COMPRESS_BELOW_BYTES)
