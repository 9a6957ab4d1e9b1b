"""The arrays of a .mat file of version 4 to 7, each checked before SciPy reads it.

SciPy's reader trusts the tags in the file: a damaged one crashes the interpreter, and a file that
holds a MATLAB object cannot be listed. So the variables are listed here, and SciPy is handed a
file with just the chosen one, unpacked and checked.

After a header, such a file is a run of elements, each a type, a size and data. A variable is an
element, perhaps compressed, that holds elements for its flags, shape, name and numbers. A struct
holds the names of its fields in place of numbers, and then a variable for each field.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from ..._errors import LimitError, ProblemError
from ..._limits import MAX_DATA_BYTES, MAX_NESTING, MAX_NUMBERS, MAX_VARIABLES, check_limit
from ..._messages import quoted

_HEADER_BYTES = 128
_BYTES_TO_NAME = 1024  # enough for a variable's flags, shape and name
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_STRUCT, _SPARSE, _OBJECT = 2, 5, 17
_NUMBER_CLASSES = range(_SPARSE, 16)
_OTHER_CLASSES = {1: "cell array", 2: "struct", 4: "string", 16: "function"}
_COMPLEX_FLAG = 0x800


def mat_variables(data: bytes) -> dict[str, Callable[[], Any] | str]:
    """For each variable or field, a function that reads it, or else what it is."""
    from scipy.io import whosmat

    if 0 not in data[:4]:
        return _MatFile(data).variables
    # Version 4, which SciPy reads in plain Python.
    return {
        name: partial(_load, data, name, name, shape)
        for name, shape, _ in whosmat(io.BytesIO(data))
    }


def _load(data: bytes, stored: str, name: str, shape: tuple[int, ...]) -> Any:
    from scipy.io import loadmat

    check_limit(math.prod(map(int, shape)), MAX_NUMBERS, quoted(name), "numbers")
    return loadmat(io.BytesIO(data), variable_names=[stored])[stored]


class _MatFile:
    """The variables of a file. Damage raises some error other than `ProblemError`."""

    def __init__(self, data: bytes) -> None:
        self._header, self._room = data[:_HEADER_BYTES], MAX_DATA_BYTES
        self._order = {b"IM": "<", b"MI": ">"}.get(self._header[126:], "")
        if not self._order:
            raise ValueError("it has no MAT header")
        self.variables: dict[str, Callable[[], Any] | str] = {}
        self._fields_left = MAX_VARIABLES
        elements = self._elements(memoryview(data)[_HEADER_BYTES:])
        for count, (kind, element) in enumerate(elements, start=1):
            check_limit(count, MAX_VARIABLES, "the file", "variables or more")
            self._add(element, kind == _COMPRESSED)

    def _add(self, element: memoryview, is_compressed: bool, field: str = "") -> None:
        parts = self._elements(_unpack(element, is_compressed, _BYTES_TO_NAME))
        flags = struct.unpack_from(f"{self._order}I", next(parts)[1])[0]
        if flags & 0xFF != _OBJECT:  # An object has no shape.
            next(parts)
        name = field or bytes(next(parts)[1]).decode("latin-1")
        if name and flags & 0xFF in _NUMBER_CLASSES:
            self.variables[name] = partial(self._read, name, flags, element, is_compressed)
        elif name:
            self.variables[name] = _OTHER_CLASSES.get(flags & 0xFF, "object")
        if name and flags & 0xFF == _STRUCT and name.count(".") < MAX_NESTING:
            # A struct that is damaged or too large must not keep the other variables from use.
            with suppress(LimitError, ValueError, StopIteration, struct.error, zlib.error):
                self._add_fields(name, element, is_compressed)

    def _add_fields(self, name: str, element: memoryview, is_compressed: bool) -> None:
        body = _unpack(
            element, is_compressed, max(self._room, 0) + 16 if is_compressed else len(element)
        )
        if is_compressed:
            self._room -= len(body)
            check_limit(0, self._room, name, "bytes")
        parts = (part for _, part in self._elements(body))
        _, shape, _, longest, names = islice(parts, 5)
        (length,) = struct.unpack(f"{self._order}i", longest)
        starts = range(0, len(names), length)
        is_single = math.prod(self._sizes(shape)) == 1
        for index, part in enumerate(parts if starts else ()):
            self._fields_left -= 1
            check_limit(0, self._fields_left, name, "fields")
            entry, place = divmod(index, len(starts))
            key = bytes(names[starts[place] :][:length]).partition(b"\0")[0].decode("latin-1")
            if part:  # An empty field has not even flags.
                self._add(
                    part, False, f"{name}.{key}" if is_single else f"{name}({entry + 1}).{key}"
                )

    def _read(self, name: str, flags: int, element: memoryview, is_compressed: bool) -> Any:
        if flags & _COMPLEX_FLAG:
            raise ProblemError(f"{quoted(name)} holds complex numbers, but must hold real numbers")
        body = _unpack(element, is_compressed, MAX_DATA_BYTES + 16)
        check_limit(len(body), MAX_DATA_BYTES, f"unpacked, {quoted(name)}", "bytes or more")
        flag_part, shape_part, _, *numbers = islice(self._elements(body), 7)
        sizes = self._sizes(shape_part[1])
        # A sparse matrix has row indices and column starts before its values.
        expected = 3 if flags & 0xFF == _SPARSE else 1
        is_typed = all(kind in _NUMBER_TYPES for kind, _ in numbers)
        if len(flag_part[1]) != 8 or len(numbers) != expected or not is_typed or min(sizes) < 0:
            raise ValueError(f"{name} has a faulty tag")
        renamed = 1, memoryview(b"v")
        parts = [self._packed(*part) for part in (flag_part, shape_part, renamed, *numbers)]
        return _load(self._header + self._packed(_MATRIX, b"".join(parts)), "v", name, sizes)

    def _sizes(self, shape: memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{len(shape) // 4}i", shape)

    def _packed(self, kind: int, data: bytes | memoryview) -> bytes:
        return struct.pack(f"{self._order}II", kind, len(data)) + data + bytes(-len(data) % 8)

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
