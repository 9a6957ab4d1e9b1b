"""The arrays of a .mat file of version 7.3, which is an HDF5 file.

Such a file may point at other files, name filters to be loaded, or unpack without end. None of
that is followed.
"""

import io
import math
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..._errors import ProblemError
from ..._limits import MAX_DATA_BYTES, MAX_NESTING, MAX_NUMBERS, MAX_VARIABLES, check_limit
from ..._messages import quoted

_NUMBER_CLASSES = ("double", "single", "logical", "int", "uint")
_OTHER_CLASSES = {
    "char": "string",
    "cell": "cell array",
    "link": "link",
    **dict.fromkeys(("double", "canonical empty"), "empty array"),
}

# A function that reads a variable or a field, or else what it is.
_Found = Callable[[], Any] | str


def hdf5_variables(data: bytes) -> dict[str, _Found]:
    """For each variable or field, a function that reads it, or else what it is."""
    try:
        import h5py
    except ImportError:
        raise ProblemError(
            "a .mat file of version 7.3 needs h5py, which is not installed; run pip install h5py, "
            "or save the file again with save -v7"
        ) from None

    file = h5py.File(io.BytesIO(data), "r")

    def walk(most_entries: int) -> dict[str, _Found]:
        keys = (key for key in file if not key.startswith("#"))  # `#refs#` is MATLAB's own.
        found = (each for k in keys for each in _with_fields(k, _member(file, k), most_entries))
        return dict(islice(found, MAX_VARIABLES + 1))

    # Arrays of structs come second, so that a long one does not keep the other variables from use.
    variables = walk(0)
    check_limit(len(variables), MAX_VARIABLES, "the file", "variables or more")
    return variables | walk(MAX_VARIABLES)


def _with_fields(name: str, member: Any, most_entries: int) -> Iterator[tuple[str, _Found]]:
    kind = "link" if member is None else member.attrs.get("MATLAB_class", "double")
    kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
    if member is not None and "MATLAB_sparse" in member.attrs:
        yield name, partial(_sparse, member, name)
    elif kind in ("struct", "double") and hasattr(member, "keys"):
        yield name, "struct"
        for key in member if name.count(".") < MAX_NESTING else ():
            for entry, value in _entries(_member(member, key), f"{name}.{key}", most_entries):
                yield from _with_fields(f"{name}{entry}.{key}", value, most_entries)
    elif kind.startswith(_NUMBER_CLASSES) and "MATLAB_empty" not in member.attrs:
        yield name, partial(_dense, member, name)
    else:
        yield name, _OTHER_CLASSES.get(kind, "object")


def _entries(field: Any, name: str, most: int) -> Iterator[tuple[str, Any]]:
    """A field's value in each entry of a struct, with the entry's subscript, such as `(2)`.

    In an array of structs, a field has no class, and holds a reference to each of its values.
    """
    import h5py

    refers = isinstance(field, h5py.Dataset) and h5py.check_ref_dtype(field.dtype) is h5py.Reference
    if not refers or "MATLAB_class" in field.attrs:
        yield "", field
    elif field.size <= most:
        for index, reference in enumerate(_contents(field, name).ravel(), start=1):
            yield f"({index})" * (field.size > 1), field.file[reference] if reference else None


def _member(group: Any, key: str) -> Any:
    """What a group holds under `key`, or None if that is a link to somewhere else."""
    import h5py

    return group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None


def _dense(dataset: Any, name: str) -> Any:
    if dataset is not None and dataset.dtype.kind not in "biuf":
        found = "complex numbers" if dataset.dtype.names == ("real", "imag") else "no numbers"
        raise ProblemError(f"{quoted(name)} holds {found}, but must hold real numbers")
    return _contents(dataset, name).T  # MATLAB's first index runs fastest.


def _contents(dataset: Any, name: str) -> Any:
    from h5py import h5z

    if dataset is None or dataset.external or dataset.is_virtual:
        raise ProblemError(f"{quoted(name)} keeps its numbers in another file, which is not read")
    chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    size = max(math.prod(dataset.shape) * dataset.dtype.itemsize, chunk_bytes)
    check_limit(size, MAX_DATA_BYTES, f"unpacked, {quoted(name)}", "bytes")
    check_limit(dataset.size, MAX_NUMBERS, quoted(name), "numbers")
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
    usual = [h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE, h5z.FILTER_FLETCHER32]
    if filters != [each for each in usual if each in filters]:
        raise ProblemError(f"{quoted(name)} is packed in a way that MATLAB does not use")
    if h5z.FILTER_DEFLATE in filters:
        chunks: list[Any] = []
        dataset.id.chunk_iter(chunks.append)
        check_limit(len(chunks) * chunk_bytes, 2 * MAX_DATA_BYTES, quoted(name), "bytes in chunks")
        for chunk in (each for each in chunks if not each.filter_mask):
            _, packed = dataset.id.read_direct_chunk(chunk.chunk_offset)
            if len(zlib.decompressobj().decompress(packed, chunk_bytes + 1)) != chunk_bytes:
                raise ValueError(f"a chunk of {name} does not unpack to its size")
    return np.asarray(dataset[()])


def _sparse(group: Any, name: str) -> Any:
    from scipy.sparse import csc_array

    starts = _dense(_member(group, "jc"), name).ravel()
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    check_limit(math.prod(shape), MAX_NUMBERS, quoted(name), "numbers")
    if "data" not in list(group):
        return np.zeros(shape)
    values, rows = (_dense(_member(group, key), name).ravel() for key in ("data", "ir"))
    return csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape)
