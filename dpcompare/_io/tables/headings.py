"""What is wanted of a table, and which states a heading such as `Initial speed` speaks of."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..._messages import listed, plain

_UNIT = re.compile(r"\s[(\[/].*|[(\[][^\d].*")
_RATIO = re.compile(r"[(\[][^()\[\]/]*/[^()\[\]]*[)\]]")  # (m/s) is a unit, never the state s.
_WORD = re.compile(r"[^\W\d_]+|\d+|[^\w\s\x00-\x7f]|'")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_LONGEST_HEADING = 2000


def heading_key(heading: str) -> str:
    """A heading without its unit, case and spacing: `Wheel speed (m/s)` gives `wheelspeed`."""
    return spelling(_without_unit(heading))


def spelling(heading: str) -> str:
    """A heading without its case and spacing."""
    return re.sub(r"[\s_'\"-]", "", plain(heading)).casefold()


def _without_unit(heading: str) -> str:
    return _UNIT.sub("", plain(heading).strip())


def words_of(text: str) -> list[str]:
    """The words of a heading, without its unit."""
    return _words(_without_unit(text[:_LONGEST_HEADING]))


def _words(text: str) -> list[str]:
    return _WORD.findall(_CAMEL_HUMP.sub(" ", plain(text)))


class Vocabulary:
    """The states' names, to be found as whole words in headings."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        # Units and letter case count only where they are all that tells two names apart.
        for keeps_case, trim in ((False, _without_unit), (False, str), (True, str)):
            self._fold = str if keeps_case else str.casefold
            keys = [self._fold("".join(_words(trim(name)))) for name in names]
            if len(set(keys)) == len(keys):
                break
        self._axes: dict[str, set[int]] = {}
        for axis, key in enumerate(keys):
            self._axes.setdefault(key, set()).add(axis)
        self._longest = max(map(len, keys), default=0)

    def states_in(self, heading: str) -> set[int]:
        """The states that a heading names, or else that its brackets name: `Error (speed)`."""
        heading = _RATIO.sub(" ", heading[:_LONGEST_HEADING])
        return set(self.in_order(_without_unit(heading)) or self.in_order(heading))

    def in_order(self, text: str) -> list[int]:
        """The states named, from left to right. The `x` of a longer name, `x_dot`, is not one."""
        words = [self._fold(word) for word in _words(text[:_LONGEST_HEADING])]
        found: list[int] = []
        covered = 0
        for start in range(len(words)):
            run, axes = "", set()
            for end in range(start, len(words)):
                run += words[end]
                if len(run) > self._longest:
                    break
                if end >= covered and run in self._axes:
                    axes, covered = self._axes[run], end + 1
            found += sorted(axes)
        return found


@dataclass(frozen=True)
class Wanted:
    """`count` columns of the file `source`: states, or else the noise on them."""

    source: str
    count: int
    names: Sequence[str]
    units: Sequence[str]
    input_names: Sequence[str]
    columns: Sequence[str | int]
    """The user's own choice, if any."""
    is_noise: bool

    @property
    def option(self) -> str:
        """Where the user chooses columns."""
        return "noise.samples.columns" if self.is_noise else "--at-columns"

    @property
    def labels(self) -> Sequence[str]:
        """The states' names, or else `x1`, `x2`, ..."""
        return self.names or self._numbered("x", 1)

    @property
    def advice(self) -> str:
        """How to settle which column is which."""
        return f"head each with one state's name ({listed(self.labels)}), or give {self.option}"

    @cached_property
    def name_lists(self) -> list[Sequence[str]]:
        """The ways in which a header may name the columns, the likeliest first."""
        forms = ("w {}", "noise {}", "{} noise", "residual {}", "{} residual") if self.names else ()
        noise = [[form.format(name) for name in self.names] for form in forms]
        noise += [self._numbered("w", 1), self._numbered("w", 0)]
        states = [*[self.names] * bool(self.names), self._numbered("x", 1), self._numbered("x", 0)]
        if self.is_noise and not set(self.names) & set(noise[-2] + noise[-1]):
            return [*noise, *states]
        return [*states, *noise]

    @cached_property
    def vocabularies(self) -> list[Vocabulary]:
        """The words by which a longer heading may name the states: their own names come first."""
        numbered = [self._numbered(letter, first) for letter in "wx" for first in (1, 0)]
        return [Vocabulary(each) for each in (self.names, *numbered)]

    def _numbered(self, letter: str, first: int) -> list[str]:
        return [f"{letter}{first + axis}" for axis in range(self.count)]

    def warn(self, doubt: str) -> None:
        """`warn`, of this table."""
        warn(self.source, doubt)


def warn(source: str, doubt: str) -> None:
    """Say that a file is read, but perhaps not as it was meant."""
    warnings.warn(f"{source}: {doubt}", UserWarning, stacklevel=2)


def pair_off(mentions: Mapping[int, set[int]]) -> dict[int, int]:
    """The column of each state that is beyond doubt, from the states that each column names."""
    columns: dict[int, int] = {}
    while True:
        left = {column: axes - columns.keys() for column, axes in mentions.items()}
        sole = {column: min(axes) for column, axes in left.items() if len(axes) == 1}
        claims = Counter(sole.values())
        sure = {axis: column for column, axis in sole.items() if claims[axis] == 1}
        if not sure:
            return columns
        columns |= sure


def by_pattern(headings: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Each state's column, where all names have the same letters joined on: `ex`, `ev`."""
    keys = [heading_key(heading[:_LONGEST_HEADING]) for heading in headings]
    stems = [heading_key(name) for name in names]
    if len(stems) < 2 or len(set(stems)) < len(stems) or not all(stems):
        return None
    uses = Counter(keys)
    columns = {key: column for column, key in enumerate(keys) if uses[key] == 1}
    orders = {
        tuple(columns[before + stem + after] for stem in stems)
        for key in columns
        for before, found, after in (key.partition(stems[0]), key.rpartition(stems[0]))
        if found and all(before + stem + after in columns for stem in stems)
    }
    return list(orders.pop()) if len(orders) == 1 else None
