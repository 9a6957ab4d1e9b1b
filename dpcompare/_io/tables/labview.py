"""LabVIEW's measurement files (.lvm), as plain tables with the same line numbers.

Blocks of tagged lines head the file and each segment of rows. A row starts with a number or with
the separator, and a tag with a letter.
"""

import re

from ..._errors import ProblemError

_TAGGED = re.compile(r"^(?!NaN|Inf)[A-Za-z*].*", re.M)
_SPECIAL_START, _SPECIAL_END = "***Start_Special***", "***End_Special***"


def is_labview(text: str) -> bool:
    """Whether `text` is such a file."""
    return text.startswith("LabVIEW Measurement") and "***End_of_Header***" in text


def labview_text(text: str) -> tuple[str, str]:
    """The rows of all segments under one line of headings, and their delimiter."""
    delimiter = "," if re.search(r"^Separator.Comma", text[:4096], re.M) else "\t"
    first, *rest = text.split(_SPECIAL_START)
    specials = (part.partition(_SPECIAL_END) for part in rest)
    text = first + "".join("\n" * inside.count("\n") + after for inside, _, after in specials)
    units: list[str] = []
    headings: list[str] = []

    def replace(found: re.Match[str]) -> str:
        cells = found[0].rstrip(f"{delimiter} ").split(delimiter)
        if cells[0] == "Y_Unit_Label":
            # Unless told otherwise, LabVIEW says Volts, whatever a channel has been scaled to.
            units[:] = [
                "",
                *(f" ({unit})" if unit not in ("", "Volts") else "" for unit in cells[1:]),
            ]
        if cells[0] != "X_Value" or cells == headings:
            return ""
        if headings:
            line = text.count("\n", 0, found.start()) + 1
            raise ProblemError(f"line {line} starts a segment with other channels than the first")
        headings.extend(cells)
        return delimiter.join(cell + "".join(units[c : c + 1]) for c, cell in enumerate(cells))

    return _TAGGED.sub(replace, text), delimiter
