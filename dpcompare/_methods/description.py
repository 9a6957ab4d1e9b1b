"""What a method is called and what its sets mean: all that reports and plots know of it."""

from dataclasses import dataclass
from typing import Literal

# Where a set lies: proved inside the true set or around it, near it, or near a set inside it.
# A set that stands beside it answers another question, and is only drawn.
Side = Literal["inside", "around", "estimate", "cautious estimate", "beside"]


@dataclass(frozen=True)
class SetKind:
    """A set that a method gives.

    `key` names it in plots and in the rows of `at`. `title` heads it in tables and legends, and
    `noun` stands for it in a sentence. `suffix` ends the keys of its sizes in the report.
    """

    key: str
    title: str
    noun: str
    side: Side
    suffix: str = ""


@dataclass(frozen=True)
class Description:
    """`name` is as in `--methods`, `short` fits a column, and `summary` is its line of `--help`."""

    name: str
    title: str
    short: str
    summary: str
    sets: tuple[SetKind, ...]

    @property
    def guarantee(self) -> str:
        """The report's word for what is proved."""
        words = {"inside": "inner", "around": "outer"}
        return " and ".join(words.get(kind.side, "estimate") for kind in self.sets)
