"""Arrays from .mat, .npz and .npy files. Sizes are checked before data is read; no pickles."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._limits import MAX_NUMBERS, check_limit
from ..._messages import listed, quoted, suggestion
from ..decoding import damage_refused
from .hdf5 import hdf5_variables
from .mat import mat_variables

# For each variable, or field of a struct as in `plant.A`: a function that reads it, or what it is.
Variables = Mapping[str, Callable[[], Any] | str]

_OCTAVE_FORMATS = {
    b"# Created by Octave": "text",
    b"# name: ": "text",
    b"Octave-1-": "binary",
    b"\x89HDF": "HDF5",
    b"\x1f\x8b": "zipped",
}
# What Simulink and its users save beside a signal's values.
_BESIDE_VALUES = ("time", "tout", "t", "dimensions", "Ts")


def holds_arrays(path: Path, data: bytes) -> bool:
    """Whether a file is for `array_in`. A .mat file from `save -ascii` is not: it is a table."""
    start, suffix = data[:4096], path.suffix.lower()
    is_text = bool(start.strip()) and not start.translate(None, b"0123456789+-.eE \t\r\nNaInf")
    return suffix in (".npz", ".npy") or (suffix == ".mat" and not is_text)


def variables_in(path: Path, data: bytes) -> Variables:
    """What the file holds. The one array of a .npy file is under the name `""`."""
    suffix = path.suffix.lower()
    with damage_refused(suffix):
        if suffix == ".npy":
            return {"": lambda: _read_npy(io.BytesIO(data))}
        if suffix == ".npz":
            archive = zipfile.ZipFile(io.BytesIO(data))
            return {
                member.removesuffix(".npy"): partial(lambda m: _read_npy(archive.open(m)), member)
                for member in archive.namelist()
            }
        for start, form in _OCTAVE_FORMATS.items():
            if data.startswith(start):
                raise ProblemError(
                    f"the file is in Octave's own {form} format; save it again with save -v7"
                )
        if data.startswith(b"MATLAB 7.3") or data[124:128] in (b"\0\2IM", b"\2\0MI"):
            return hdf5_variables(data)
        return mat_variables(data)


def array_in(path: Path, data: bytes, variable: str | None, usual: str | None) -> Floats:
    """The array named `variable`; without a name, the one named `usual`, or else the only one."""
    with damage_refused(path.suffix.lower()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = variables_in(path, data)
        read = variables[name := "" if "" in variables else _choose(variables, variable, usual)]
        if isinstance(read, str):
            raise ProblemError(f"{quoted(name)} is a MATLAB {read}, but must be a plain matrix")
        array = read()
        if not isinstance(array, np.ndarray):
            array = array.tocsc()
            array.check_format(full_check=True)
            if (np.diff(array.indptr) < 0).any():  # SciPy skips this where there are no entries.
                raise ValueError(f"{name} has faulty indices")
            array = array.toarray()
    _check_real(array.dtype)
    return np.asarray(array, dtype=np.float64)


def _choose(variables: Variables, variable: str | None, usual: str | None) -> str:
    """A field may go by its last names alone, and a struct stands for the array that it holds."""
    within = variable is not None and variables.get(variable) == "struct"
    names = [name for name in variables if not within or name.startswith(f"{variable}.")]
    wanted = usual if within or variable is None else variable
    if wanted in names and variables[wanted] != "struct":
        return wanted
    found = [name for name in names if f".{name}".endswith(f".{wanted}")]
    arrays = [name for name in names if callable(variables[name])]
    if not set(found) & set(arrays) and (variable is None or within):
        found = [name for name in arrays if name.rpartition(".")[2] not in _BESIDE_VALUES] or arrays
        found = found or names[:1]
    if len(found) == 1:
        return found[0]
    held = f"It holds {listed(found or names)}" if names else "It holds no arrays"
    if "object" in variables.values():
        held += ". Only plain matrices can be read; for a model, save those of [A, B] = ssdata(sys)"
    if found or variable is None:
        raise ProblemError(f"the file does not say which array to take. {held}")
    raise ProblemError(f"the file has no {quoted(variable)}{suggestion(variable, names)} {held}")


def _check_real(dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        kinds = {"c": "complex numbers", "O": "Python objects, which are never unpickled"}
        found = kinds.get(dtype.kind, "text or records")
        raise ProblemError(f"the array holds {found}, but must hold real numbers")


def _read_npy(file: IO[bytes]) -> Any:
    npy: Any = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    _check_real(dtype)
    check_limit(math.prod(shape), MAX_NUMBERS, "the array", "numbers")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
