"""From a file's bytes to text, however it was saved. Every text file is read through here."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._errors import LimitError, ProblemError
from .._limits import check_limit
from .._messages import quoted

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, such as an Excel or .ods workbook, or a .npz file",
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook, or a Word document",
    b"\x1f\x8b": "a gzip archive",
    b"MATLAB 5.0 MAT": "a .mat file",
    b"MATLAB 7.3 MAT": "a .mat file",
    b"Octave-1-": "in Octave's own binary format",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a .npy file",
    b"{\\rtf": "rich text",
}


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a file or a pipe, of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            check_limit(os.fstat(file.fileno()).st_size, limit, "the file", "bytes")
            chunks: list[bytes] = []
            while chunk := file.read(2**20):
                chunks.append(chunk)
                if (len(chunks) - 1) * 2**20 + len(chunk) > limit:
                    raise LimitError(f"the file is past the limit of {limit:,} bytes")
    except OSError as error:
        raise ProblemError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise ProblemError("is not a valid file name") from None
    return b"".join(chunks)


@contextmanager
def damage_refused(suffix: str) -> Iterator[None]:
    """Turn the dozen kinds of error that readers raise on a damaged file into one."""
    try:
        yield
    except (ProblemError, LimitError):
        raise
    except Exception as error:
        reason = f" ({quoted(str(error))})" if str(error) else ""
        raise ProblemError(f"the file is damaged, or is no {suffix} file{reason}") from None


@contextmanager
def code_page_blamed(data: bytes) -> Iterator[None]:
    """Add a likely cause to an error that quotes letters which were taken for Windows-1252.

    In Shift-JIS, GBK and Big5, the second byte of a letter may be that of a backslash or a bracket.
    """
    try:
        yield
    except ProblemError as error:
        is_guessed = _encoding(data) == "utf-8" and data.decode(errors="ignore").encode() != data
        if str(error).isascii() or not is_guessed or data.startswith(tuple(_NOT_TEXT)):
            raise
        raise ProblemError(
            f"{str(error).rstrip('.')}. The file is not in UTF-8, so it was read as Windows-1252. "
            "If it is in another encoding, such as Shift-JIS or GBK, save it as UTF-8"
        ) from None


def decode_text(data: bytes, allowed: str = "plain text") -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending as a line feed."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise ProblemError(f"the file is {kind}, but must be {allowed}")
    # Some Windows tools end a file with Ctrl-Z, and some add a second byte-order mark.
    text = _decode(data).lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ProblemError(f"line {line} has a zero byte, but the file must be plain text")
    if not text or text.isspace():
        raise ProblemError("the file is empty")
    return text


def _decode(data: bytes) -> str:
    encoding = _encoding(data)
    if encoding == "utf-8":
        # Any byte that is not UTF-8 is Windows-1252, so a file edited in both comes out right.
        # Another code page garbles a label, but never a number.
        try:
            return data.decode()
        except UnicodeDecodeError:
            return data.decode(errors="surrogateescape").translate(_WINDOWS_1252)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding).count("\n") + 1
        raise ProblemError(
            f"line {line} is not valid {encoding.upper()} text; save the file as UTF-8"
        ) from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in its ASCII characters, whose high bytes are zero.
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
