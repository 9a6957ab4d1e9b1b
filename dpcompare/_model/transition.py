"""What one step is, for simulation, for the search over inputs, and for exported C alike.

    x⁺ = f(x, u) + w,    where w is a draw of the noise, or    w = centre + mixing · (s(x, u) ∘ z)

The second is noise whose deviations `s` vary with the state or the input, and `z` is a standard
normal draw. So draws never depend on the state. The *successor* of a state and an input is all
that is settled before the draw: `f(x, u)`, followed by any deviations.

The system may take hidden values after the inputs: see `hidden.py`. A successor is for given ones.
In a run the random ones are part of the draw, as are the errors of any sensors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._formula.graph import Formula, Operand, apply, substitute, variables, weighted_sum
from .._geometry.boxes import Bounds
from .dynamics.system import System
from .hidden import Hidden
from .noise import Gaussian, Noise
from .noise.rewired import side_by_side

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
    hidden: Hidden = field(default_factory=Hidden)
    errors: Noise | None = None

    @cached_property
    def source(self) -> Noise:
        """What a step's draws come from. Their first `own` entries are those of the noise."""
        if not (more := [each for each in (self.hidden.draws, self.errors) if each]):
            return self.noise
        normal = self.deviations and Gaussian(np.zeros(self.own), np.eye(self.own))
        return side_by_side([normal or self.noise, *more])

    @property
    def own(self) -> int:
        """How many entries of a draw are the noise's."""
        return self.deviations or self.noise.dimension

    @property
    def width(self) -> int:
        """How many entries a draw has."""
        return self.own if self.source is self.noise else self.source.dimension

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
        if self.source.mixing.shape[1]:
            return rng.standard_normal((count, self.deviations))
        return self.source.sample(rng, count)

    def draws_from(self, normals: Floats) -> Floats:
        """`draws`, for rows of `source.normals` standard normal draws."""
        return normals if self.source.mixing.shape[1] else self.source.from_normals(normals)

    def disturbances(self, states: Floats, inputs: Floats, draws: Floats) -> Floats:
        """The noise `w`, for each row of the states, all the system's inputs, and the draws."""
        if not self.deviations:
            return draws[:, : self.own]
        scaled = self.noise.deviations_at(states, inputs) * draws[:, : self.own]
        return self.noise.centre + scaled @ self.noise.mixing.T

    def next_states(self, states: Floats, inputs: Floats, draws: Floats) -> Floats:
        """Where runs that are still safe go. Periodic states are not wrapped.

        The uncertain values are nominal, unless they follow the `inputs`.
        """
        random = draws[:, self.own : self.own + self.hidden.random]
        inputs = self.hidden.filled(inputs, self.system.inputs, random)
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
        hidden, following = self.hidden, tuple(map(Formula.__add__, step, noise))
        if not hidden.names:
            return following
        drawn = variables(DRAW, self.own + hidden.random)[self.own :]
        places = variables("u", self.system.inputs)[-len(hidden.names) :]
        values = dict(zip(places, [*hidden.ranges[:, 2].tolist(), *drawn], strict=True))
        return tuple(substitute(following, values))


def covariance_of(noise: Noise) -> Sequence[Sequence[Operand]]:
    """The noise's covariance. Where it varies, its entries are formulas in the successor."""
    states, count = noise.mixing.shape
    if not count:
        return list(noise.covariance_like.tolist())
    variances = [each**2 for each in variables(SUCCESSOR, states + count)[states:]]
    return [[weighted_sum(a * b, variances) for b in noise.mixing] for a in noise.mixing]
