"""A check on .mat files of versions 5 to 7, before SciPy reads a variable from one.

SciPy's reader trusts the tags in the file: a damaged one crashes the interpreter, and a file that
holds a MATLAB object cannot be listed. So the variables are listed here, and SciPy is handed a
file with just the chosen one, unpacked and checked.

After a header, such a file is a run of elements, each a type, a size and data. A variable is an
element, perhaps compressed, that holds elements for its flags, shape, name and numbers.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from ..._errors import ProblemError
from ..._limits import MAX_DATA_BYTES, MAX_NUMBERS, MAX_VARIABLES, check_limit
from ..._messages import quoted

_HEADER_BYTES = 128
_BYTES_TO_NAME = 1024  # enough for a variable's flags, shape and name
_COMPRESSED = 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_SPARSE, _OBJECT = 5, 17
_NUMBER_CLASSES = range(_SPARSE, 16)
_OTHER_CLASSES = {1: "cell array", 2: "struct", 4: "string", 16: "function"}
_COMPLEX_FLAG = 0x800


class _Variable(NamedTuple):
    flags: int
    element: memoryview
    is_compressed: bool


class MatFile:
    """The variables of a file. Damage raises some error other than `ProblemError`."""

    def __init__(self, data: bytes) -> None:
        self._header = data[:_HEADER_BYTES]
        self._order = {b"IM": "<", b"MI": ">"}.get(self._header[126:], "")
        if data.startswith(b"MATLAB 7.3") or data[124:128] in (b"\0\2IM", b"\2\0MI"):
            raise ProblemError(
                "the file is in MATLAB's v7.3 format (HDF5), which cannot be read; "
                "save it again with save(..., '-v7')"
            )
        if not self._order:
            raise ValueError("it has no MAT header")
        self.variables: dict[str, _Variable] = {}
        elements = self._elements(memoryview(data)[_HEADER_BYTES:])
        for count, (kind, element) in enumerate(elements, start=1):
            check_limit(count, MAX_VARIABLES, "the file", "variables or more")
            parts = self._elements(_unpack(element, kind == _COMPRESSED, _BYTES_TO_NAME))
            flags = struct.unpack_from(f"{self._order}I", next(parts)[1])[0]
            if flags & 0xFF != _OBJECT:  # An object has no shape.
                next(parts)
            if name := bytes(next(parts)[1]).decode("latin-1"):
                self.variables[name] = _Variable(flags, element, kind == _COMPRESSED)

    def is_matrix(self, name: str) -> bool:
        """Whether a variable is an array of numbers, dense or sparse."""
        return self.variables[name].flags & 0xFF in _NUMBER_CLASSES

    def alone(self, name: str) -> bytes:
        """A file that holds only this variable, which must be a real matrix."""
        flags, element, is_compressed = self.variables[name]
        if not self.is_matrix(name):
            kind = _OTHER_CLASSES.get(flags & 0xFF, "object")
            raise ProblemError(f"{quoted(name)} is a MATLAB {kind}, but must be a plain matrix")
        if flags & _COMPLEX_FLAG:
            raise ProblemError(f"{quoted(name)} holds complex numbers, but must hold real numbers")
        body = _unpack(element, is_compressed, MAX_DATA_BYTES + 16)
        check_limit(len(body), MAX_DATA_BYTES, f"unpacked, {quoted(name)}", "bytes or more")
        (_, flag_bytes), (_, shape), _, *numbers = islice(self._elements(body), 7)
        sizes = struct.unpack(f"{self._order}{len(shape) // 4}i", shape)
        check_limit(math.prod(sizes), MAX_NUMBERS, quoted(name), "numbers")
        # A sparse matrix has row indices and column starts before its values.
        expected = 3 if flags & 0xFF == _SPARSE else 1
        is_typed = all(kind in _NUMBER_TYPES for kind, _ in numbers)
        if len(flag_bytes) != 8 or len(numbers) != expected or not is_typed or min(sizes) < 0:
            raise ValueError(f"{name} has a faulty tag")
        return self._header + struct.pack(f"{self._order}II", 14, len(body)) + body

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        start = 0
        while start < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, start)
            if kind >> 16:  # Up to four bytes of data share eight with their tag.
                yield kind & 0xFFFF, data[start + 4 : start + 4 + min(kind >> 16, 4)]
                start += 8
            else:
                yield kind, data[start + 8 : start + 8 + size]
                start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _unpack(element: memoryview, is_compressed: bool, most: int) -> memoryview:
    """The elements inside a variable, or about the first `most` bytes of them."""
    if not is_compressed:
        return element[:most]
    inflater = zlib.decompressobj()
    body = inflater.decompress(element, most)
    if len(body) < most and not inflater.eof:  # Without its end, the checksum goes unchecked.
        raise ValueError("it is cut short")
    return memoryview(body)[8:]
