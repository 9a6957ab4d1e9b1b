"""Replacing a set of files in a folder, so that an interruption leaves the earlier set whole."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from .._errors import ProblemError

Location = str | os.PathLike[str]

STAGE_PREFIX = ".dpcompare-saving-"


def as_folder(location: Location, purpose: str) -> Path:
    """The folder that a user has named. `purpose` is for messages."""
    if not isinstance(location, str | os.PathLike) or not str(location) or "\0" in str(location):
        raise ProblemError(f"the folder {purpose} is {location!r}, but must be a path")
    return Path(os.path.expanduser(location))


@contextmanager
def writing(folder: Path, action: str) -> Iterator[None]:
    """Refuse a folder that cannot be made or written in, at once or when a write fails."""
    try:
        nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
        if not nearest.is_dir():
            raise ProblemError(f"cannot {action} in {folder}: {nearest} is a file, not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
        yield
    except OSError as error:
        raise ProblemError(f"cannot {action} in {folder}: {error.strerror or error}") from error


def fingerprint(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def stage_in(folder: Path) -> Iterator[Path]:
    """A hidden folder in `folder` to write in. What a killed process left of one is cleared."""
    import psutil

    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob(f"{STAGE_PREFIX}*"):
        process = stale.name.removeprefix(STAGE_PREFIX).partition("-")[0]
        if process.isdecimal() and len(process) < 10 and not psutil.pid_exists(int(process)):
            shutil.rmtree(stale, ignore_errors=True)
    stage = Path(tempfile.mkdtemp(prefix=f"{STAGE_PREFIX}{os.getpid()}-", dir=folder))
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def set_aside(path: Path) -> Path:
    """Keep a copy of a file under a free name: `plot.kept-1.png` for `plot.png`."""
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
    free = next(name for name in names if not os.path.lexists(name))
    shutil.copy2(path, free, follow_symlinks=False)
    return free


def publish(stage: Path, folder: Path, names: Sequence[str]) -> None:
    """Move each of `names` from `stage` into `folder`, in order; or delete it, if `stage` lacks it.

    Each move is atomic, and the first is the moment at which the new set takes over. If a later
    one fails, all are undone.
    """
    earlier = stage / "earlier"
    earlier.mkdir()
    for name in names:
        if (stage / name).exists():
            with (stage / name).open("rb+") as file:
                os.fsync(file.fileno())
        if os.path.lexists(folder / name):
            try:
                os.link(folder / name, earlier / name, follow_symlinks=False)
            except (OSError, NotImplementedError):  # Not every file system has hard links.
                shutil.copy2(folder / name, earlier / name, follow_symlinks=False)
    begun = []
    try:
        for name in names:
            begun.append(name)
            _move_or_delete(stage / name, folder / name)
    except BaseException:
        for name in reversed(begun):
            with suppress(OSError):
                _move_or_delete(earlier / name, folder / name)
        raise


def _move_or_delete(source: Path, destination: Path) -> None:
    if os.path.lexists(source):
        os.replace(source, destination)
    else:
        destination.unlink(missing_ok=True)
