"""Arrays from .mat, .npz and .npy files. Sizes are checked before data is read; no pickles."""

import io
import math
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._arrays import Floats
from ..._errors import LimitError, ProblemError
from ..._limits import MAX_DATA_BYTES, MAX_NUMBERS, check_limit
from ..._messages import listed, quoted, suggestion
from ..decoding import read_bytes
from .mat import MatFile

ARRAY_SUFFIXES = (".mat", ".npz", ".npy")


def read_array(path: Path, variable: str | None, usual: str | None = None) -> Floats:
    """The array named `variable`; without a name, the one named `usual`, or else the only one."""
    suffix = path.suffix.lower()
    if suffix not in ARRAY_SUFFIXES:
        raise ProblemError(f"the file's name must end in one of {', '.join(ARRAY_SUFFIXES)}")
    data = read_bytes(path, MAX_DATA_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if suffix == ".mat":
                array = _read_mat(data, variable, usual)
            elif suffix == ".npz":
                array = _read_npz(data, variable, usual)
            else:
                array = _read_npy(io.BytesIO(data))
    except (ProblemError, LimitError):
        raise
    except Exception as error:  # The readers raise a dozen kinds of error on a damaged file.
        reason = f" ({quoted(str(error))})" if str(error) else ""
        raise ProblemError(f"the file is damaged, or is no {suffix} file{reason}") from None
    _check_real(array.dtype)
    return np.asarray(array, dtype=np.float64)


def variable_names(path: Path) -> list[str]:
    """The names of the variables in a .mat or .npz file that `read_array` has read from."""
    from scipy.io import whosmat

    data = read_bytes(path, MAX_DATA_BYTES)
    if path.suffix.lower() == ".npy":
        return []
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist()]
    if 0 in data[:4]:
        return [name for name, _, _ in whosmat(io.BytesIO(data))]
    return list(MatFile(data).variables)


def _choose(names: Collection[str], variable: str | None, usual: str | None) -> str:
    wanted = variable or usual
    if wanted is not None and wanted in names:
        return wanted
    if variable is None and len(names) == 1:
        return next(iter(names))
    held = f"It holds {listed(names)}" if names else "It holds no arrays"
    if variable is None:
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


def _read_npz(data: bytes, variable: str | None, usual: str | None) -> Any:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        with archive.open(members[_choose(members, variable, usual)]) as file:
            return _read_npy(file)


def _read_mat(data: bytes, variable: str | None, usual: str | None) -> Any:
    from scipy.io import loadmat, whosmat

    if data.startswith((b"# Created by Octave", b"\x89HDF")):
        raise ProblemError("the file is in a format of Octave's own; save it again with save -v7")
    if 0 in data[:4]:  # Version 4, which SciPy reads in plain Python.
        shapes = {name: shape for name, shape, _ in whosmat(io.BytesIO(data))}
        name = _choose(shapes, variable, usual)
        check_limit(math.prod(map(int, shapes[name])), MAX_NUMBERS, quoted(name), "numbers")
    else:
        file = MatFile(data)
        try:
            name = _choose(file.variables, variable, usual)
        except ProblemError as error:
            if all(map(file.is_matrix, file.variables)):
                raise
            raise ProblemError(
                f"{error}. Only plain matrices can be read; for a model, save those of "
                "[A, B] = ssdata(sys)"
            ) from None
        data = file.alone(name)
    array = loadmat(io.BytesIO(data), variable_names=[name])[name]
    if isinstance(array, np.ndarray):
        return array
    array = array.tocsc()
    array.check_format(full_check=True)
    if (np.diff(array.indptr) < 0).any():  # SciPy skips this check where there are no entries.
        raise ValueError(f"{name} has faulty indices")
    return array.toarray()
