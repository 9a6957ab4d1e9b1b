"""Arrays from .mat, .npz and .npy files."""

import io
import struct
import sys
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import dpcompare as dc
from dpcompare._io.tables import mat
from dpcompare._io.tables.table import read_array

A = np.array([[1.0, 2.0], [0.0, 4.0]])


def mat_bytes(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
@pytest.mark.parametrize("matrix", [A, A.astype(np.uint8), sparse.csc_matrix(A)])
def test_kinds_of_mat_file(matrix, options, save):
    path = save(mat_bytes({"note": "text", "a_longer_name": matrix, "z": 1}, **options), "p.MAT")
    assert read_array(path, "a_longer_name").tolist() == A.tolist()


AWKWARD = np.array([[0.1, -1 / 3, 1e-300], [-0.0, 1e300, 2**53 - 1]])


@pytest.mark.parametrize(
    "matrix",
    [
        AWKWARD,
        np.asfortranarray(AWKWARD),
        AWKWARD.astype(">f8"),
        AWKWARD[:, :1].astype(np.float32),
        np.array([[-128, 127, 0]], np.int8),
        np.array([[2**32 - 1], [1]], np.uint32),
        AWKWARD > 0,
    ],
    ids=range(7),
)
def test_every_format_keeps_every_bit(matrix, tmp_path):
    savemat(tmp_path / "p.mat", {"M": matrix, "other": 1})
    savemat(tmp_path / "struct.mat", {"rig": {"plant": {"M": matrix}}}, do_compression=True)
    np.savez_compressed(tmp_path / "p.npz", M=matrix, other=1)
    np.save(tmp_path / "p.npy", matrix)
    np.savetxt(tmp_path / "ascii.mat", matrix)
    np.savetxt(tmp_path / "p.csv", matrix, delimiter=",")
    with version_7_3(tmp_path / "new.mat") as file:
        stored = matrix.T.astype(np.uint8) if matrix.dtype == bool else matrix.T
        file.create_dataset("M", data=stored, compression="gzip")
    for path in tmp_path.iterdir():
        found = read_array(path, None, "M")
        assert (found.dtype, found.shape) == (np.float64, matrix.shape), path.name
        assert found.tobytes() == matrix.astype(np.float64).tobytes(), path.name


@contextmanager
def version_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        yield file
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def test_version_7_3_follows_no_link_and_keeps_to_the_limits(tmp_path):
    A.tofile(tmp_path / "other.bin")
    with version_7_3(path := tmp_path / "p.mat") as file:
        file["link"] = h5py.ExternalLink("other.mat", "A")
        file.create_dataset("outside", (2, 2), "f8", external=str(tmp_path / "other.bin"))
        file.create_dataset("huge", (10**5, 10**5), "f8", chunks=(10, 10))
        matrix, group = sparse.csc_matrix(A), file.create_group("S")
        group.attrs["MATLAB_sparse"] = 2
        group["data"], group["ir"], group["jc"] = matrix.data, matrix.indices, matrix.indptr
    assert read_array(path, "S").tolist() == A.tolist()
    for name, expected in (("link", "is a MATLAB link"), ("outside", "in another file")):
        with pytest.raises(dc.ProblemError, match=expected):
            read_array(path, name)
    with pytest.raises(dc.LimitError, match="unpacked"):
        read_array(path, "huge")


def test_an_array_of_structs_in_version_7_3(tmp_path, monkeypatch):
    monkeypatch.setattr("dpcompare._io.tables.hdf5.MAX_VARIABLES", 60)
    with version_7_3(path := tmp_path / "p.mat") as file:
        signals = file.create_group("out/signals")
        values = [file.create_dataset(f"#refs#/{k}", data=(k * A).T).ref for k in range(1, 7)]
        signals["values"] = np.reshape(np.array(values, h5py.ref_dtype), (3, 2))
        file["ring/again"] = np.array([file.create_group("ring").ref] * 2, h5py.ref_dtype)
        file["z/A"] = A.T
    for k in (1, 2, 6):
        assert read_array(path, f"out.signals({k}).values").tolist() == (k * A).tolist()
    assert read_array(path, "z.A").tolist() == A.tolist()


def test_version_7_3_without_h5py(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(dc.ProblemError, match=r"pip install h5py.*save -v7"):
        read_array(save(b"MATLAB 7.3 MAT-file", "p.mat"), "A")


def test_flat_b_as_scipy_saves_it(load_with, save):
    save(mat_bytes({"A": A, "B": [5, 6]}), "plant.mat")
    assert load_with(system={"file": "plant.mat"}).system.B.tolist() == [[5], [6]]


def test_a_matlab_object_beside_the_matrices(save):
    body = struct.pack("<4I", 6, 8, 17, 0) + struct.pack("<HH4s", 1, 3, b"sys")
    path = save(mat_bytes({"A": A}) + struct.pack("<II", 14, len(body)) + body, "p.mat")
    assert read_array(path, "A").tolist() == A.tolist()
    with pytest.raises(dc.ProblemError, match=r"no 'B'.*'sys'.*ssdata"):
        read_array(path, "B")


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "damaged"),
        (b"# Created by Octave 8", "save -v7"),
        (b"", "damaged"),
        (b"1 2\n3 4\n", "save -ascii"),
        (mat_bytes({"A": A})[:-9], "damaged"),
        (mat_bytes({"A": A}, do_compression=True)[:-3], "damaged"),
        (mat_bytes({"Ad": A}), "no 'A'; did you mean 'Ad'"),
        (mat_bytes({"A": A * 1j}), "complex"),
        (mat_bytes({"A": "text"}), "MATLAB string"),
    ],
    ids=range(9),
)
def test_refused_mat_files(data, expected, load_with, save):
    save(data, "plant.mat")
    with pytest.raises(dc.ProblemError, match=rf"system\.file: .*plant\.mat: .*{expected}"):
        load_with(system={"file": "plant.mat"})


@pytest.mark.parametrize("matrix", [A, sparse.csc_matrix(A)])
def test_damage_to_any_byte_of_a_mat_file_does_not_crash(matrix, save):
    """What is still read is the matrix itself, unless the byte was one of its numbers or sizes."""
    whole, refused, changed = mat_bytes({"A": matrix}), 0, set()
    for place in range(124, len(whole)):
        for byte in (0, 19, 255):
            try:
                path = save(whole[:place] + bytes([byte]) + whole[place + 1 :], "p.mat")
                if not np.array_equal(read_array(path, "A"), A):
                    changed.add(place)
            except (dc.ProblemError, dc.LimitError):
                refused += 1
    parts = [np.int32(A.shape), A.T]
    if sparse.issparse(matrix):
        parts[1:] = matrix.indices, matrix.indptr, matrix.data
    starts = [whole.rindex(part.tobytes()) for part in parts]
    data = {at + i for at, part in zip(starts, parts, strict=True) for i in range(part.nbytes)}
    assert set(range(starts[-1], len(whole))) <= changed <= data
    assert refused > 50


def test_pickles_are_not_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    np.savez(tmp_path / "p.npz", A=np.array([Marker()]))
    with pytest.raises(dc.ProblemError, match="never unpickled"):
        read_array(tmp_path / "p.npz", "A")
    assert not (tmp_path / "unpickled").exists()


def test_sizes_are_checked_before_data_is_read(save, monkeypatch):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    with pytest.raises(dc.LimitError, match="numbers"):
        read_array(save(file.getvalue(), "p.npy"), None)
    with pytest.raises(dc.LimitError, match="numbers"):
        read_array(save(mat_bytes({"A": sparse.csc_matrix((10**6, 1000))}), "p.mat"), "A")
    monkeypatch.setattr(mat, "MAX_DATA_BYTES", 10_000)
    with pytest.raises(dc.LimitError, match="unpacked"):
        read_array(save(mat_bytes({"A": np.zeros(9999)}, do_compression=True), "p.mat"), "A")
