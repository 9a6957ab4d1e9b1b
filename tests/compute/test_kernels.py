"""The fast scheme's kernels against SciPy."""

import numpy as np
import pytest
from scipy.ndimage import correlate1d, map_coordinates

from dpcompare._grid.kernels import FEWEST_SCALED_AXES, search_rows, sum_along_rows


@pytest.mark.parametrize("length", [1, 3, 15, 16, 31, 32, 33, 70])
@pytest.mark.parametrize("taps", [1, 5, 41])
def test_sums_along_rows_of_any_length_fill_their_own_rows_alone(length, taps):
    rng = np.random.default_rng(0)
    values, weights, out = rng.random((5, length)), rng.random(taps), np.zeros((5, length))
    sum_along_rows(values.ravel(), length, weights, -(taps // 2), length, out.ravel(), 1, 4)
    assert out[1:4] == pytest.approx(correlate1d(values, weights, mode="constant")[1:4])
    assert not out[[0, 4]].any()


@pytest.mark.parametrize("slope", [1.0, 1.3, -1.3])
def test_the_search_along_rows_finds_the_best_input(slope):
    rng, shape = np.random.default_rng(0), (*[4] * (FEWEST_SCALED_AXES - 1), 40)
    field = np.pad(rng.random(shape), 1)
    matrix = np.diag([*[0.9] * (len(shape) - 1), slope])
    matrix[-1, 0] = 0.37
    shifts = rng.uniform(0, 2, (3, len(shape)))
    shifts[:, -1] += 30 * (slope < 0)
    values, best = np.ones(np.prod(shape)), np.empty(np.prod(shape), np.uint16)
    tables = field.ravel(), field.shape, matrix, shifts, np.arange(3), np.array(shape)
    search_rows(*tables, values, best, 0, len(values) // shape[-1])
    nodes = matrix @ np.indices(shape).reshape(len(shape), -1)
    each = np.array([map_coordinates(field, nodes + by[:, None], order=1) for by in shifts])
    assert values == pytest.approx(each.max(axis=0))
    assert best.tolist() == each.argmax(axis=0).tolist()
