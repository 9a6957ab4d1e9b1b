"""What a solve leaves behind: enough to give the bounds and the policy, with no more solving."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Choices, Floats, Ints
from ..._grid.lattice import Arrays
from .field import extreme
from .mesh import Mesh
from .planes import Planes
from .scale import LOWER, UPPER, Scale

NAMES = {LOWER: "lower", UPPER: "upper"}


@dataclass(frozen=True, eq=False)
class BoundsCertificate:
    """The first step's planes, and for each `later` step its mesh and its inputs by mode and cell.

    With no deadline there are no later steps. `tails` is added to the upper bound. Points are in
    the frame.
    """

    first: Planes
    later: dict[int, tuple[Mesh, Choices]]
    tails: float
    gap: float

    @property
    def mesh(self) -> Mesh:
        """The mesh of the first step."""
        return self.first.mesh

    def onward(self, side: int, modes: Ints, points: Floats) -> Floats:
        """The bound for runs that go on from `points` in `modes` at the first step."""
        return np.minimum(self.first.at(side, modes, points) + self.tails * (side == UPPER), 1.0)

    def least(self, mode: int, cells: Ints) -> Floats:
        """A lower bound that holds all over each of some cells, for runs that go on in `mode`."""
        planes = self.first.sides[LOWER][:, mode * self.mesh.grid.size + cells]
        return self.mesh.scale.values(LOWER, extreme(LOWER, planes).clip(0.0))

    def choose(self, modes: Ints, points: Floats, step: int) -> Choices:
        """The row of the input for each run."""
        if step not in self.later:
            return self.first.choices[self.first.locate(modes, points)[0]]
        mesh, choices = self.later[step]
        return np.asarray(choices[modes, mesh.locate(points)[0]])

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """The arrays of a saved run; `from_arrays` undoes this."""
        first = self.first
        steps = {0: (first.mesh, first.choices), **dict(sorted(self.later.items()))}
        arrays: dict[str, NDArray[Any]] = {
            f"{NAMES[side]}_planes": planes for side, planes in first.sides.items()
        }
        for step, (mesh, choices) in steps.items():
            arrays |= {f"edges_{step}": np.concatenate(mesh.edges), f"best_{step}": choices}
        numbers = {"parts": first.parts, "tails": self.tails, "gap": self.gap}
        if first.mesh.scale.floor:
            numbers["floor"] = first.mesh.scale.floor
        return arrays | {
            "cells": np.array([mesh.grid.shape for mesh, _ in steps.values()]),
            "split": first.split,
            "is_void": np.array(first.mesh.is_void),
            **{name: np.array(number) for name, number in numbers.items()},
        }

    @classmethod
    def from_arrays(
        cls, arrays: Arrays, deviations: Floats, wraps: NDArray[np.bool_]
    ) -> "BoundsCertificate":
        """The certificate that `to_arrays` came from."""
        steps, scale = {}, Scale(float(arrays.get("floor", 0.0)))
        for step, shape in enumerate(arrays["cells"]):
            edges = tuple(np.split(arrays[f"edges_{step}"], np.cumsum(shape + 1)[:-1]))
            mesh = Mesh(edges, deviations, wraps, bool(arrays["is_void"]), scale)
            steps[step] = mesh, arrays[f"best_{step}"]
        mesh, choices = steps.pop(0)
        sides = {side: arrays[f"{name}_planes"] for side, name in NAMES.items()}
        first = Planes(mesh, sides, choices, arrays["split"], int(arrays["parts"]))
        return cls(first, steps, float(arrays["tails"]), float(arrays["gap"]))
