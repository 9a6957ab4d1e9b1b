"""What one step is, for simulation, for the search over inputs, and for exported C alike.

    x⁺ = f(x, u) + w,    where w is a draw of the noise, or    w = centre + mixing · (s(x, u) ∘ z)

The second is noise whose deviations `s` vary with the state or the input, and `z` is a standard
normal draw. So draws never depend on the state. The *successor* of a state and an input is all
that is settled before the draw: `f(x, u)`, followed by any deviations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._formula.graph import Formula, Operand, apply, variables, weighted_sum
from .._geometry.boxes import Bounds
from .dynamics.system import System
from .noise import Noise

# The families of the variables that stand for a successor, and for a draw.
SUCCESSOR, DRAW = "y", "w"


@dataclass(frozen=True, eq=False)
class Transition:
    """The dynamics and the noise of a step, with the `bounds` of that step's safe set.

    A nonlinear `f` and the deviations need not be defined outside those bounds. A state there
    moves as the nearest one inside does.
    """

    system: System
    noise: Noise
    bounds: Bounds

    @cached_property
    def deviations(self) -> int:
        """How many of the noise's deviations depend on the state or the input."""
        return int(self.noise.mixing.shape[1])

    @cached_property
    def box(self) -> Floats:
        """The lower and the upper corner of the states at which the model may be asked."""
        return np.sort(self.bounds, axis=0)

    def inside(self, states: Floats) -> Floats:
        """The nearest states in the box."""
        return np.asarray(np.clip(states, *self.box))

    def successors(self, states: Floats, inputs: Floats) -> Floats:
        """The successor of each row of the states and the inputs."""
        inside = self.inside(states)
        if self.system.affine is None:
            moved = self.system.step(inside, inputs) + (states - inside)
        else:
            moved = self.system.step(states, inputs)
        return np.hstack([moved, self.noise.deviations_at(inside, inputs)])

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        """The random part of `count` steps, one to a row."""
        if self.deviations:
            return rng.standard_normal((count, self.deviations))
        return self.noise.sample(rng, count)

    def draws_from(self, normals: Floats) -> Floats:
        """`draws`, for rows of `noise.normals` standard normal draws."""
        return normals if self.deviations else self.noise.from_normals(normals)

    def disturbances(self, states: Floats, inputs: Floats, draws: Floats) -> Floats:
        """The noise `w`, for each row of the states, the inputs and the draws."""
        if not self.deviations:
            return draws
        scaled = self.noise.deviations_at(states, inputs) * draws
        return self.noise.centre + scaled @ self.noise.mixing.T

    def next_states(self, states: Floats, inputs: Floats, draws: Floats) -> Floats:
        """Where runs that are still safe go. Periodic states are not wrapped."""
        return self.system.step(states, inputs) + self.disturbances(states, inputs, draws)

    @cached_property
    def next_formulas(self) -> tuple[Formula, ...] | None:
        """`next_states` in the variables x, u and `DRAW`, unless a part is a Python function."""
        step, sizes = self.system.formulas, self.noise.deviation_formulas
        if step is None or sizes is None:
            return None
        noise: Sequence[Formula] = variables(DRAW, len(sizes) or len(step))
        if sizes:
            scaled = [apply("abs", size) * draw for size, draw in zip(sizes, noise, strict=True)]
            rows = zip(self.noise.mixing, self.noise.centre.tolist(), strict=True)
            noise = [weighted_sum(row, scaled) + centre for row, centre in rows]
        return tuple(map(Formula.__add__, step, noise))


def covariance_of(noise: Noise) -> Sequence[Sequence[Operand]]:
    """The noise's covariance. Where it varies, its entries are formulas in the successor."""
    states, count = noise.mixing.shape
    if not count:
        return list(noise.covariance_like.tolist())
    variances = [each**2 for each in variables(SUCCESSOR, states + count)[states:]]
    return [[weighted_sum(a * b, variances) for b in noise.mixing] for a in noise.mixing]
