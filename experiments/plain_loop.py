"""Value iteration for the cart-pole, as one would write it by hand with the dynamics inside."""

import math
from typing import Any

import numba
import numpy as np

import dpcompare as dc


def cart_pole_values(grid: int, inputs: int, horizon: int) -> Any:
    """V[0] at the centres of the cells. It leaves out the noise, which only flatters its time."""
    problem = dc.load("cart_pole")
    lower, upper = problem.safe_set(0).bounds
    spacing = (upper - lower) / grid
    (least,), (most,) = problem.input_set.bounds
    forces = np.linspace(least, most, inputs)
    values, following = np.zeros((2, *[grid + 2] * 4))  # with a border in which all is lost
    values[1:-1, 1:-1, 1:-1, 1:-1] = 1
    for _ in range(horizon):
        values, following = following, values
        _step_back(following, lower - spacing / 2, spacing, forces, values)
    return values[1:-1, 1:-1, 1:-1, 1:-1]


@numba.njit(fastmath=True)  # type: ignore[untyped-decorator]
def _step_back(following: Any, first: Any, spacing: Any, forces: Any, values: Any) -> None:
    count, scale = len(values) - 2, 1 / spacing
    for i, j, k, m in np.ndindex(count, count, count, count):
        position, speed = first[0] + (i + 1) * spacing[0], first[1] + (j + 1) * spacing[1]
        angle, rate = first[2] + (k + 1) * spacing[2], first[3] + (m + 1) * spacing[3]
        sine, cosine, best = math.sin(angle), math.cos(angle), 0.0
        for force in forces:
            push = (force + 0.05 * rate**2 * sine) / 1.1
            swing = (9.8 * sine - cosine * push) / (0.5 * (4 / 3 - 0.1 * cosine**2 / 1.1))
            p = (position + 0.02 * speed - first[0]) * scale[0]
            q = (speed + 0.02 * (push - 0.05 * swing * cosine / 1.1) - first[1]) * scale[1]
            r = (angle + 0.02 * rate - first[2]) * scale[2]
            s = (rate + 0.02 * swing - first[3]) * scale[3]
            if min(p, q, r, s) < 0 or max(p, q, r, s) >= count + 1:
                continue
            a, b, c, d = int(p), int(q), int(r), int(s)
            p, q, r, s, total = p - a, q - b, r - c, s - d, 0.0
            for da in range(2):
                for db in range(2):
                    for dk in range(2):
                        weight = (p if da else 1 - p) * (q if db else 1 - q) * (r if dk else 1 - r)
                        near = following[a + da, b + db, c + dk, d]
                        far = following[a + da, b + db, c + dk, d + 1]
                        total += weight * (near + s * (far - near))
            best = max(best, total)
        values[i + 1, j + 1, k + 1, m + 1] = best
