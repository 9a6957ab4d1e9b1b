"""The record of a sweep, from which it resumes. Lines are only ever added, so a kill loses none.

Each line of `sweep.jsonl` is one of:

    {"format": 1, "sweep": identity}    the lines below belong to this problem and these settings
    {"case": [...], "outcome": {...}}   a later outcome of a case replaces an earlier one
    {"wrote": hash}                     a file with this hash is the sweep's own, and replaceable
"""

import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from .._cli.console import tell
from .._errors import ProblemError
from .._io.folder import fingerprint, publish, set_aside, stage_in
from .cases import Case, Outcome

FORMAT = 1
NAME = "sweep.jsonl"
_START = b'{"format": '
_DIFFERENCES = {
    "problem": "of another problem",
    "vary": "with another --vary ({})",
    "source": "of another problem",
    "methods": "with other --methods ({})",
    "inputs": "with other --inputs ({})",
    "effort": "with another --effort ({})",
    "version": "by another version of dpcompare ({})",
}


class Journal:
    """The outcomes so far of the sweep in `folder`."""

    def __init__(self, folder: Path, file: IO[bytes], identity: dict[str, Any]) -> None:
        self.folder, self._file = folder, file
        self.outcomes: dict[Case, Outcome] = {}
        self._written: set[str] = set()
        earlier = self._read()
        if earlier != identity:
            # Failures alone are no reason to refuse: mending them often changes the problem.
            if any(not outcome.error for outcome in self.outcomes.values()):
                key = next(key for key in _DIFFERENCES if earlier.get(key) != identity.get(key))
                was = earlier.get(key) or "the default"
                was = ",".join(map(str, was)) if isinstance(was, list) else was
                raise ProblemError(
                    f"{folder} holds a sweep {_DIFFERENCES[key].format(was)}; "
                    "give another --out, so that neither is lost or mixed"
                )
            self.outcomes.clear()
            self._append({"format": FORMAT, "sweep": identity})

    def record(self, case: Case, outcome: Outcome) -> None:
        """Keep an outcome, on the disk before this returns."""
        self._append({"case": case, "outcome": asdict(outcome)})
        self.outcomes[case] = outcome

    def replace(self, names: Sequence[str], write: Callable[[Path], None]) -> None:
        """Let `write` make files in a scratch folder, and move them into place whole.

        A file there that the sweep did not write, or that someone has edited, is kept as a copy.
        """
        with stage_in(self.folder) as stage:
            write(stage)
            for name in names:
                old, new = self.folder / name, fingerprint(stage / name)
                if new not in self._written:
                    self._append({"wrote": new})
                    self._written.add(new)
                if old.exists() and (found := fingerprint(old)) not in self._written:
                    tell(f"{old} is not as a sweep left it, so it is kept as {set_aside(old).name}")
                    self._written.add(found)
            publish(stage, self.folder, names)

    def _read(self) -> dict[str, Any]:
        """Take in the lines, and return the latest identity. A damaged line is passed over."""
        self._file.seek(0)
        if not _START.startswith(self._file.read(len(_START))):
            raise ProblemError(f"{self.folder / NAME} is no sweep's journal; give another --out")
        self._file.seek(0)
        identity: dict[str, Any] = {}
        version, line = FORMAT, b"\n"
        for line in self._file:
            with suppress(ValueError, TypeError, KeyError, RecursionError):
                entry = json.loads(line)
                if "format" in entry:
                    version = entry["format"]
                    identity, self.outcomes = dict(entry["sweep"]), {}
                elif "wrote" in entry:
                    self._written.add(entry["wrote"])
                else:
                    self.outcomes[Case.from_json(entry["case"])] = Outcome(**entry["outcome"])
        if version != FORMAT:
            raise ProblemError(
                f"{self.folder / NAME} has format {version}, but this version of dpcompare reads "
                f"format {FORMAT}; upgrade dpcompare, or give another --out"
            )
        self._is_torn = not line.endswith(b"\n")
        return identity

    def _append(self, entry: dict[str, Any]) -> None:
        self._file.write(b"\n" * self._is_torn + json.dumps(entry).encode() + b"\n")
        self._is_torn = False
        self._file.flush()
        os.fsync(self._file.fileno())


@contextmanager
def open_journal(folder: Path, identity: dict[str, Any]) -> Iterator[Journal]:
    """The journal in `folder`, which no other sweep can open until this process lets go or dies."""
    if folder.exists() and not folder.is_dir():
        raise ProblemError(f"--out {folder} is a file, but must be a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / NAME).open("ab+") as file:
        try:
            _lock(file)
        except (BlockingIOError, PermissionError):
            raise ProblemError(
                f"another sweep is running in {folder}; wait for it, or give another --out"
            ) from None
        except OSError:
            tell(f"{folder} is on a file system without locks, so run one sweep in it at a time")
        yield Journal(folder, file, identity)


def _lock(file: IO[bytes]) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
