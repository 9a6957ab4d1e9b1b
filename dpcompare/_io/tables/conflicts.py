"""Headings that speak against the states that their columns are about to be read as.

A plain conflict is an error. A heading that may or may not mean its state gets a warning.
"""

from collections.abc import Sequence
from string import digits

from ..._errors import ProblemError
from ..._messages import listed, quoted
from .headings import Vocabulary, Wanted, heading_key, words_of
from .meanings import abbreviates, compare_units, quantities_in, unit_in


def check_order(headings: Sequence[str], line: int, wanted: Wanted) -> None:
    """For columns that are taken in their order, since the header does not name every state."""
    own, *numbered = wanted.vocabularies
    for from_one, from_zero in zip(numbered[::2], numbered[1::2], strict=True):
        has_zero = any(0 in from_zero.states_in(heading) for heading in headings)
        _check_places(headings, line, wanted, from_zero if has_zero else from_one)
    _check_places(headings, line, wanted, own)
    inputs, doubts = set(map(heading_key, wanted.input_names)) - {""}, []
    # A title may have as many parts as a header. It is no title if every part has a meaning.
    is_nameless = _are_nameless(headings)
    is_header = not is_nameless and all(_has_meaning(heading, wanted) for heading in headings)
    for axis, (heading, name) in enumerate(zip(headings, wanted.labels, strict=True)):
        if axis in own.states_in(heading):
            continue
        said, meant = quantities_in(heading), quantities_in(name)
        others = [each for each in wanted.names if each != name]
        is_short = abbreviates(heading, name)
        is_akin = is_short or said & meant or heading_key(heading) == heading_key(name)[:1]
        is_other = (said and meant) or any(abbreviates(heading, other) for other in others)
        if heading_key(heading) in inputs or (is_header and is_other and not is_akin):
            raise ProblemError(
                f"line {line} has {listed(headings)}, so {quoted(heading)} would be read as "
                f"{quoted(name)}, which no column names; {wanted.advice}"
            )
        is_alike = said & meant and not any(said & quantities_in(each) for each in others)
        if not (is_short or is_alike):
            doubts.append(f"{quoted(heading)} as {quoted(name)}")
    if doubts and wanted.names and not is_nameless:
        wanted.warn(f"the columns are taken in their order, so it reads {', '.join(doubts[:5])}")


def _has_meaning(heading: str, wanted: Wanted) -> bool:
    if wanted.count == 1:
        return all(map(quantities_in, words_of(heading)))
    return bool(
        quantities_in(heading)
        or any(each.states_in(heading) for each in wanted.vocabularies)
        or any(abbreviates(heading, name) for name in wanted.names)
    )


def _check_places(headings: Sequence[str], line: int, wanted: Wanted, words: Vocabulary) -> None:
    keys = [heading_key(name) for name in words.names]
    settled = {axis for axis, key in enumerate(keys) if key == heading_key(headings[axis])}
    for axis, heading in enumerate(headings):
        if axis not in settled and words.states_in(heading) - settled - {axis}:
            raise ProblemError(
                f"line {line} has {quoted(heading)} out of its place, and does not name every "
                f"state once, so the order of the columns is unclear; {wanted.advice}"
            )


def _are_nameless(headings: Sequence[str]) -> bool:
    """Whether these are what programs write for want of names: `yout_1`, `V2`, `Untitled`."""
    keys = [heading_key(heading) for heading in headings]
    stem, *others = {key.rstrip(digits) for key in keys}
    numbers = [key[len(stem) :].zfill(9) for key in keys]
    is_bare = stem in ("", "?", "untitled") or stem not in keys
    is_meant = len(stem) > 1 and quantities_in(stem)
    return is_bare and not (others or is_meant) and numbers == sorted(numbers)


def check_units(headings: Sequence[str], below: Sequence[str], line: int, wanted: Wanted) -> None:
    """Hold the unit in each heading, or else in the row `below` it, to that of its state."""
    units = wanted.units or [unit_in(name) for name in wanted.labels]
    for heading, under, name, unit in zip(headings, below, wanted.labels, units, strict=True):
        written = unit_in(heading)
        if (
            wanted.vocabularies[0].states_in(written)
            and compare_units(written, unit) != "different"
        ):
            written = ""  # as in `Error (speed)`
        written = written or under
        found = (
            f"line {line} gives {quoted(heading)} in {quoted(written)}, "
            f"but the problem has {quoted(name)} in {quoted(unit)}"
        )
        verdict = compare_units(written, unit)
        if verdict == "different":
            raise ProblemError(f"{found}; units convert nothing, so convert the column")
        if verdict == "unknown":
            wanted.warn(f"{found}; units convert nothing")
