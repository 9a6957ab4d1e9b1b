"""Ellipsoids, which may be flat or a single point."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The points `center + factor @ z` with `‖z‖ ≤ 1`. `factor` has one column per true axis."""

    center: Floats
    factor: Floats

    def support(self, directions: Floats) -> Floats:
        """The largest `d · x` over the ellipsoid, for each row `d` of `directions`."""
        reach: Floats = np.linalg.norm(directions @ self.factor, axis=-1)
        return directions @ self.center + reach
