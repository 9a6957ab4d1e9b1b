"""Functions of the state, sampled so that a page can read them at any state by interpolation."""

from base64 import b64encode
from collections.abc import Callable, Sequence

import numpy as np

from .._arrays import Floats
from .._study.result import Entry

# The most nodes along an axis. A screen shows no more.
MOST_NODES = 257
LARGEST_CODE = 2**15 - 1


def counts_for(nodes: float, varies: Sequence[bool]) -> list[int]:
    """About `nodes` in all. The counts are odd, so that the middle of the box is a node."""
    each = min(
        nodes ** (1 / max(sum(varies), 1)), MOST_NODES if len(varies) > 1 else 4 * MOST_NODES
    )
    return [max(2, (int(each) - 1) | 1) if flag else 2 for flag in varies]


def sampled(field: Callable[[Floats], Floats], box: Floats, counts: Sequence[int]) -> Floats:
    """`field` at the nodes, of which the first and the last along each axis lie on the box."""
    ticks = [np.linspace(low, high, count) for low, high, count in zip(*box, counts, strict=True)]
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(counts))
    return np.asarray(field(points), np.float64).reshape(counts)


def packed(values: Floats, box: Floats, limit: float, outside: float) -> Entry:
    """A lattice as the page takes it: 16-bit multiples of `unit`, up to `limit`, in base 64.

    `outside` is the value off the box, and where `values` is NaN.
    """
    unit = limit / LARGEST_CODE
    codes = np.rint(np.clip(np.where(np.isnan(values), outside, values), -limit, limit) / unit)
    sides = {"lower": box[0].tolist(), "upper": box[1].tolist(), "counts": list(values.shape)}
    text = b64encode(codes.astype("<i2").tobytes()).decode()
    return sides | {"unit": unit, "outside": outside, "codes": text}


def filled(values: Floats) -> Floats:
    """Each NaN takes the nearest number, so that a jump at a set's face blurs nothing."""
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    return values if np.isnan(values).all() else np.asarray(values[tuple(nearest)])
