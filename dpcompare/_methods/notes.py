"""What a solution has to say of itself: codes and values for programs, with words for people."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Note:
    """One remark, such as `Note("empty", "The set vanished at step {step}.", step=3)`.

    Programs read `code` and `values`, which are plain JSON. `str(note)` puts the values into
    `wording`. A user's own text goes among the values, where braces mean nothing.
    """

    def __init__(self, code: str, wording: str, /, **values: Any) -> None:
        self.code, self.wording = code, wording
        self.values: dict[str, Any] = json.loads(json.dumps(values, default=lambda x: x.tolist()))

    def __str__(self) -> str:
        return self.wording.format_map(self.values) if self.values else self.wording

    def __repr__(self) -> str:
        return f"<Note {self.code}: {self}>"

    @property
    def entry(self) -> dict[str, Any]:
        """The note as a report gives it."""
        return {"code": self.code, "values": self.values, "text": str(self)}


def notes_to_array(notes: Iterable[Note]) -> NDArray[np.uint8]:
    """The notes as an array of a saved run."""
    return np.frombuffer(json.dumps([note.entry for note in notes]).encode(), dtype=np.uint8)


def notes_from_array(array: NDArray[np.uint8]) -> tuple[Note, ...]:
    """Undo `notes_to_array`."""
    notes = []
    for entry in json.loads(array.tobytes()):
        text, values = str(entry["text"]), entry["values"]
        # A file's text is never run as a format string.
        wording = text.replace("{", "{{").replace("}", "}}") if values else text
        notes.append(Note(entry["code"], wording, **values))
    return tuple(notes)
