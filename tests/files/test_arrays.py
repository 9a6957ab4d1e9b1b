"""Arrays from .mat, .npz and .npy files."""

import io
import struct

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import dpcompare as dc
from dpcompare._io.tables import mat
from dpcompare._io.tables.binary import read_array

A = np.array([[1.0, 2.0], [0.0, 4.0]])


def mat_bytes(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
@pytest.mark.parametrize("matrix", [A, A.astype(np.uint8), sparse.csc_matrix(A)])
def test_kinds_of_mat_file(matrix, options, save):
    path = save(mat_bytes({"note": "text", "a_longer_name": matrix, "z": 1}, **options), "p.MAT")
    assert read_array(path, "a_longer_name").tolist() == A.tolist()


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
    whole, refused = mat_bytes({"A": matrix}), 0
    for place in range(124, len(whole)):
        for byte in (0, 19, 255):
            try:
                read_array(save(whole[:place] + bytes([byte]) + whole[place + 1 :], "p.mat"), "A")
            except (dc.ProblemError, dc.LimitError):
                refused += 1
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
