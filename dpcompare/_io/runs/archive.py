"""Saved runs. All that `load_run` needs is in one file, which a save replaces in one step.

`run.npz` holds plain numeric arrays, named `method/key`, and two pieces of JSON as UTF-8 bytes:
`manifest` (the format, versions, report and a fingerprint of each export) and `problem`.
"""

import json
import os
import platform
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import LimitError, ProblemError
from ..._methods.table import describe
from ..._model.problem import Problem
from ..._report.text import readable
from ..._study.beside_best import freer
from ..._study.result import REPORT_FORMAT, Entry, Result
from ..._version import __version__
from ..folder import Location, as_folder, fingerprint, publish, set_aside, stage_in, writing
from ..problems.write import problem_to_json, unwritable_fields
from . import contents, format1
from .exports import NAMES, write_exports

ARCHIVE = "run.npz"
# The reader of each format's solutions. The last is the format that is written.
READERS = {1: format1.read_solutions, 2: contents.read_solutions, 3: contents.read_solutions}
FORMAT = max(READERS)
LIBRARIES = ("numpy", "scipy", "numba", "highspy", "pycddlib", "pycddlib-standalone", "matplotlib")


def save_result(run: Result, location: Location) -> Path:
    """Internal. See `Run.save`."""
    folder = check_folder(location)
    omitted = unwritable_fields(run.problem)
    problem = problem_to_json(run.problem, omitted)
    arrays = contents.to_arrays(run)
    with writing(folder, "save"), stage_in(folder) as stage:
        write_exports(run, problem, arrays, stage)
        exports = {name: fingerprint(stage / name) for name in NAMES if (stage / name).exists()}
        manifest = {"format": FORMAT, "versions": _versions(), "report": run.report}
        names, replaced = _make_way(folder, exports)
        manifest |= {"omitted": omitted, "exports": exports, "replaced": replaced}
        arrays |= contents.probes(run.problem, omitted)
        arrays |= {"manifest": _to_bytes(json.dumps(manifest)), "problem": _to_bytes(problem)}
        np.savez(stage / ARCHIVE, **arrays)
        publish(stage, folder, [ARCHIVE, *names])
    return folder


def _make_way(folder: Path, exports: Mapping[str, str]) -> tuple[list[str], dict[str, str]]:
    """The exports to replace or delete, and the fingerprints of those there now that are ours.

    One that has changed since it was saved is copied first. The new archive keeps the fingerprints,
    so that the next save knows what a kill between two renames has left.
    """
    earlier = _earlier_exports(folder) or set()
    names, ours = [], {}
    for name in NAMES:
        path = folder / name
        if path.is_file() and (name, found := fingerprint(path)) in earlier:
            ours[name] = found
        elif name in exports and os.path.lexists(path):
            kept = set_aside(path)
            warnings.warn(f"{path} was not as last saved, so it is kept as {kept}", stacklevel=4)
        if name in exports or name in ours:
            names.append(name)
    return names, ours


def check_folder(location: Location) -> Path:
    """Internal. Refuse, without writing to it, a folder that cannot take a run."""
    folder = as_folder(location, "of a saved run")
    with writing(folder, "save"):
        taken = [name for name in (ARCHIVE, *NAMES) if (folder / name).exists()]
        if _earlier_exports(folder) is not None:
            taken = [name for name in taken if (folder / name).is_dir()]
    if taken:
        raise ProblemError(
            f"cannot save in {folder}: it would replace {', '.join(taken)}, which no saved run "
            "that this version can read accounts for; move that away, or choose another folder"
        )
    return folder


def _earlier_exports(folder: Path) -> set[tuple[str, str]] | None:
    """Each file that a save put in `folder`, with its fingerprint. None if no run is there."""
    with suppress(ProblemError), _reading(folder / ARCHIVE) as (manifest, _):
        return {*manifest["exports"].items(), *manifest.get("replaced", {}).items()}
    return None


def load_result(path: Location, **functions: Any) -> Result:
    """See `load_run`."""
    given = as_folder(path, "of a saved run")
    archive = given if os.path.isfile(given) else given / ARCHIVE
    if os.path.isfile(archive.parent / "report.json"):
        _refuse_later_report(archive.parent / "report.json")
    if not os.path.isfile(archive):
        found = f"holds no {ARCHIVE}" if os.path.isdir(given) else "does not exist"
        raise ProblemError(f"{given} {found}, so it is not a saved run")
    with _reading(archive) as (manifest, stored):
        arrays = {key: stored[key] for key in stored if key != "manifest"}
        document = json.loads(arrays["problem"].tobytes())
        report, omitted = manifest["report"], list(manifest["omitted"])
        sizes = report["problem"]["states"], report["problem"]["inputs"]
        sizes = (
            sizes[0],
            sizes[1] + sum(len(report["problem"].get(k, ())) for k in ("uncertain", "random")),
        )
    parts = contents.given_parts(archive, omitted, sizes, **functions)
    problem = contents.problem_from(document, archive, parts, arrays)
    with _blaming(archive):
        return _result(READERS[manifest["format"]], problem, report, arrays)


def _result(read: Callable[..., Any], problem: Problem, report: Entry, arrays: Entry) -> Result:
    solutions, best = read(problem, report, arrays), None
    if own := report.get("best", {}).get("report"):
        best = _result(read, freer(problem), own, contents.group(arrays, "best"))
    methods = describe(solutions)
    readable(report, methods)  # A report that cannot be shown is found now.
    return Result(problem, solutions, methods, report, contents.group(arrays, "trajectories"), best)


@contextmanager
def _reading(archive: Path) -> Iterator[tuple[dict[str, Any], Mapping[str, Any]]]:
    """The manifest and the arrays of an archive whose format this version reads."""
    with _blaming(archive), archive.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is not a whole .npz archive")
        file.seek(0)
        with np.load(file, allow_pickle=False) as stored:
            manifest = json.loads(stored["manifest"].tobytes())
            _check_format(manifest["format"], FORMAT, archive)
            yield manifest, stored


class _LaterFormatError(ProblemError):
    """Not damage, and so not to be reported as such."""


def _check_format(number: int, latest: int, path: Path) -> None:
    if number > latest:
        raise _LaterFormatError(
            f"{path} has format {number}, but dpcompare {__version__} reads up to format {latest}: "
            "upgrade dpcompare to load it"
        )
    if number < 1:
        raise ValueError(f"its format is {number}")


def _refuse_later_report(path: Path) -> None:
    """A later format may lay the folder out otherwise, but its report still gives its number."""
    try:
        number = json.loads(path.read_bytes())["format"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return
    if isinstance(number, int) and number > REPORT_FORMAT:
        _check_format(number, REPORT_FORMAT, path)


@contextmanager
def _blaming(archive: Path) -> Iterator[None]:
    """Report a failure to read as damage. Zip, NumPy and JSON have a dozen ways to say it."""
    try:
        yield
    except (_LaterFormatError, LimitError):
        raise
    except MemoryError:
        raise LimitError(f"{archive} needs more memory to load than there is") from None
    except PermissionError as error:
        raise ProblemError(f"cannot read {archive}: {error.strerror}") from None
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ProblemError(f"{archive} is damaged, or is not a saved run: {cause}") from error


def _to_bytes(text: str) -> Any:
    return np.frombuffer(text.encode(), dtype=np.uint8)


def _versions() -> dict[str, str]:
    versions = {"dpcompare": __version__, "python": platform.python_version()}
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
