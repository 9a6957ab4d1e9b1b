"""A delay or a limit on the rate, rewritten as further states that hold what the actuator does.

Under a rate, the input of the rewritten problem is as a rule the change. The grid and the plans
clip the sum to the inputs' box. The `convex` methods need linear dynamics, so for them the sum must
lie in the input set, as a constraint on the state. No controller gains or loses by either form.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._arrays import Floats
from .._formula.graph import Formula, clamped, substitute, variables
from .._geometry.polytope import Polytope
from .actuator import Actuator
from .closed_loop import closed_loop
from .controller import Controller, Moment, Steer
from .dynamics.rewired import rewired
from .modes import modes_of_runs
from .noise import noise_through
from .noise.rewired import rewired_noise
from .problem import Problem
from .sets.obstacle import Obstacle
from .sets.state_set import Piece, StateSet, as_set

# A held input's range reaches this share past the inputs', so that none rests on a face of it.
SPARE = 1e-6


@dataclass(frozen=True, eq=False)
class Augmented:
    """The problem of the `plant`, and the `problem` that stands for it."""

    plant: Problem
    actuator: Actuator
    convex: bool

    def lift(self, states: Floats) -> Floats:
        """Starts of the plant, as starts of the rewritten problem."""
        start = self.actuator.start
        return np.concatenate(
            [states, np.broadcast_to(start, (*states.shape[:-1], len(start)))], -1
        )

    @property
    def fixed(self) -> dict[int, float]:
        """The further states at step 0, by their axes."""
        return dict(enumerate(self.actuator.start.tolist(), self.plant.dimension))

    @property
    def by_changes(self) -> bool:
        """Whether the rewritten problem's input is the change in the plant's."""
        return self.actuator.rate is not None and (self.convex or self.actuator.is_box)

    @cached_property
    def held(self) -> tuple[Formula, ...]:
        """The further states."""
        return variables("x", self.plant.dimension + len(self.actuator.start))[
            self.plant.dimension :
        ]

    @cached_property
    def problem(self) -> Problem:
        """The same question, with no delay and no rate."""
        plant, actuator, (lower, upper) = self.plant, self.actuator, self.plant.input_set.bounds
        n, m, width = plant.dimension, len(lower), plant.plant_inputs.dimension
        chosen, inputs = variables("u", m), plant.inputs
        if self.by_changes:
            assert actuator.rate is not None
            reach = np.minimum(actuator.rate, upper - lower)
            inputs, chosen = Polytope.box(-reach, reach), self._summed(chosen)
        acting, held = actuator.step(chosen, self.held, is_limited=self.by_changes)
        applied = *acting, *variables("u", width)[m:]
        names = [f"held input {place + 1}" for place in range(len(held))]
        G, ends = np.eye(n + len(held), n), plant.task is None and self.convex
        cost, acts = plant.running_cost, dict(zip(variables("u", m), acting, strict=True))
        return replace(
            plant,
            system=plant.with_each_system(lambda each: rewired(each, width, applied, held)),
            inputs=inputs,
            noise=noise_through(G, rewired_noise(plant.noise, applied)),
            safe=self._lifted(plant.safe, is_limited=True),
            target=self._lifted(plant.target, is_limited=ends),
            avoid=self._lifted(plant.avoid),
            regions=plant.regions and {k: self._lifted(v) for k, v in plant.regions.items()},
            state_names=plant.state_names and (*plant.state_names, *names),
            state_units=(),
            sensors=plant.measuring.with_known_states(len(held)) if plant.measuring else None,
            delay=0,
            rate=None,
            initial=None,
            controller=None,
            cost=None if cost is None else substitute([cost], acts)[0],
        )

    def _summed(self, changes: Sequence[Formula]) -> tuple[Formula, ...]:
        """The plant's input after these changes."""
        sums = map(Formula.__add__, self.held[-len(changes) :], changes)
        if self.convex:
            return tuple(sums)
        sides = zip(sums, *(each.tolist() for each in self.plant.input_set.bounds), strict=True)
        return tuple(clamped(each, low, high) for each, low, high in sides)

    def _lifted(self, given: Any, is_limited: bool = False) -> Any:
        """A set, or a list of them, with the further states. Those may be kept to the inputs."""
        if given is None or isinstance(given, tuple):
            lifted = {each: self._lifted(each, is_limited) for each in given or ()}
            return given and tuple(lifted[each] for each in given)
        if isinstance(given, Obstacle):
            return Obstacle(self._lifted(given.region), given.steps)
        from scipy.linalg import block_diag

        ((own, curves),) = ((each.polytope, each.curves) for each in as_set(given).pieces)
        held = self._held_sets if is_limited else []
        A = block_diag(own.A, *(each.A for each in held))
        A = np.pad(A, ((0, 0), (0, own.dimension + len(self.held) - A.shape[1])))
        polytope = Polytope(A, np.concatenate([own.b, *(each.b for each in held)]))
        return StateSet(polytope.dimension, [Piece(polytope, curves)])

    @cached_property
    def _held_sets(self) -> list[Polytope]:
        """Where each held input lies. Only the last can be a limit, for a convex method."""
        inputs, (lower, upper) = self.plant.input_set, self.plant.input_set.bounds
        spare = np.where(upper > lower, upper - lower, 1.0) * (1.0 if self.convex else SPARE)
        sets = [Polytope.box(lower - spare, upper + spare)] * max(self.actuator.delay, 1)
        if self.convex and self.by_changes:
            # The initial input may miss a face by rounding, which must not fail every start.
            own = inputs.polytope or Polytope.box(lower, upper)
            sets[-1] = Polytope(own.A, np.maximum(own.b, own.A @ self.actuator.initial))
        return sets


@lru_cache(maxsize=16)
def augmented(problem: Problem, convex: bool = False) -> Augmented | None:
    """The rewrite of a problem, if it has a delay or a rate and its controller is to be found."""
    if problem.actuator is None or problem.given is not None:
        return None
    return Augmented(problem, problem.actuator, convex)


def on_a_grid(problem: Problem) -> Problem:
    """The problem that a grid solves: with no delay, no rate and no given law."""
    return closed_loop(rewrite.problem if (rewrite := augmented(problem)) else problem)


class AugmentedController(Controller):
    """A `law` for the rewritten problem as a controller of the plant. It remembers its inputs."""

    has_memory = True

    def __init__(self, rewrite: Augmented, law: Controller) -> None:
        self.rewrite, self.law, self.work = rewrite, law, law.work

    def start(self, states: Floats) -> Steer:
        rewrite, inputs = self.rewrite, self.rewrite.plant.input_set
        held, m = rewrite.lift(states)[:, states.shape[1] :], inputs.dimension
        own, modes = self.law.start(rewrite.lift(states)), modes_of_runs(rewrite.plant, len(states))

        def steer(moment: Moment, step: int) -> Floats:
            runs, whole = moment.runs, np.hstack([moment.states, held[moment.runs]])
            chosen, hidden = np.hsplit(own(Moment(runs, whole, modes(moment, step)), step), [m])
            if rewrite.by_changes:
                chosen = inputs.clipped(held[runs, -m:] + chosen)
            held[runs] = rewrite.actuator.act(chosen, held[runs])[1]
            return np.hstack([held[runs, -m:], hidden])

        return steer
