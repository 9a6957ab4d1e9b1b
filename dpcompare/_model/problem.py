"""A stochastic reach-avoid problem: the system and its specification, checked together once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, as_count, as_number
from .._errors import LimitError, ProblemError
from .._geometry.polytope import Polytope
from .dynamics import LinearSystem, NonlinearSystem, System
from .noise import Gaussian, Independent, Noise, Samples

MAX_HORIZON = 100_000
MAX_DIMENSION = 2_000
MAX_LABEL_LENGTH = 1_000
OBJECTIVES = ("terminal", "first_hit")


@dataclass(frozen=True, eq=False)
class Problem:
    """From which `x[0]` can a controller succeed with probability at least `beta`?

    The system is `x[k+1] = f(x[k], u[k]) + w[k]`, with `u[k]` in `inputs` and `w[k]` drawn from
    `noise`. With the objective `"terminal"`, success is `x[0..N-1]` in `safe` and `x[N]` in
    `target`, where N is `horizon`. With `"first_hit"`, it is `x[k]` in `target` for some k ≤ N,
    and every earlier state in `safe`. A state in one of the `avoid` sets fails, at any step, even
    in the target. `system` and `safe` may be lists, with an entry for each of the steps 0 to N−1.
    `name`, `state_names` and `state_units` only label reports and plots.
    """

    system: System | Sequence[System]
    inputs: Polytope
    noise: Noise
    safe: Polytope | Sequence[Polytope]
    target: Polytope
    horizon: int
    beta: float
    avoid: Sequence[Polytope] = ()
    objective: str = "terminal"
    name: str = ""
    state_names: Sequence[str] = ()
    state_units: Sequence[str] = ()

    def __post_init__(self) -> None:
        self._set("horizon", as_count(self.horizon, "horizon"))
        if self.horizon > MAX_HORIZON:
            raise LimitError(f"horizon is {self.horizon:,}, past the limit of {MAX_HORIZON:,}")
        self._set("beta", as_number(self.beta, "beta"))
        if not 0 < self.beta <= 1:
            hint = f"; for {self.beta:g}%, give {self.beta / 100:g}" if 1 < self.beta <= 100 else ""
            raise ProblemError(f"beta is {self.beta:g}, but must be above 0 and at most 1{hint}")
        if self.objective not in OBJECTIVES:
            raise ProblemError(
                f"objective is {self.objective!r}, but must be 'terminal' or 'first_hit'"
            )
        self._check_systems()
        self._check_inputs()
        self._check_noise()
        self._check_sets()
        self._check_labels()

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self.system_at(0).states

    def system_at(self, step: int) -> System:
        """The dynamics that lead from `x[step]` to `x[step + 1]`."""
        return self.system[step] if isinstance(self.system, Sequence) else self.system

    def safe_at(self, step: int) -> Polytope:
        """The safe set of `x[step]`, before obstacles are taken out."""
        return self.safe if isinstance(self.safe, Polytope) else self.safe[step]

    @property
    def is_linear(self) -> bool:
        """Internal. Whether the dynamics of every step are linear."""
        systems = self.system if isinstance(self.system, Sequence) else [self.system]
        return all(isinstance(system, LinearSystem) for system in systems)

    @property
    def features(self) -> frozenset[str]:
        """Internal. The keys of `FEATURES` that the problem has."""
        present = {
            "function": not self.is_linear,
            "time_varying": isinstance(self.system, tuple) or isinstance(self.safe, tuple),
            "other_noise": not isinstance(self.noise, Gaussian),
            "obstacles": bool(self.avoid),
            "first_hit": self.objective == "first_hit",
        }
        return frozenset(key for key in present if present[key])

    def check_step(self, step: int) -> int:
        """Internal. `step` as an int, if a controller acts at that step."""
        step = as_count(step, "step", least=0)
        if step >= self.horizon:
            raise ProblemError(f"step is {step}, but must be from 0 to {self.horizon - 1}")
        return step

    def status(self, points: Floats, step: int) -> tuple[Bools, Bools]:
        """Internal. For a batch at `step`: which states have succeeded, and which go on."""
        clear = np.ones(len(points), dtype=np.bool_)
        for obstacle in self.avoid:
            clear &= ~obstacle.contains(points)
        nobody = np.zeros_like(clear)
        if step == self.horizon:
            return clear & self.target.contains(points), nobody
        won = clear & self.target.contains(points) if self.objective == "first_hit" else nobody
        return won, clear & ~won & self.safe_at(step).contains(points)

    def _set(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)

    def _per_step(self, field: str) -> list[tuple[str, Any]]:
        """The entries of a field that may change over time, each with its name for messages."""
        value = getattr(self, field)
        if not isinstance(value, list | tuple):
            return [(field, value)]
        if len(value) != self.horizon:
            raise ProblemError(
                f"{field} lists {len(value)} steps, but the horizon is {self.horizon}: "
                f"give one entry for each of the steps 0 to {self.horizon - 1}"
            )
        self._set(field, tuple(value))
        return [(f"{field}[{step}]", entry) for step, entry in enumerate(value)]

    def _check_systems(self) -> None:
        for field, system in self._per_step("system"):
            _require(system, field, LinearSystem, NonlinearSystem)
            first = self.system_at(0)
            if (system.states, system.inputs) != (first.states, first.inputs):
                raise ProblemError(
                    f"{field} has {system.states} states and {system.inputs} inputs, "
                    f"but system[0] has {first.states} and {first.inputs}"
                )
        size = max(self.dimension, self.system_at(0).inputs)
        if size > MAX_DIMENSION:
            raise LimitError(
                f"system has {size:,} states or inputs, past the limit of {MAX_DIMENSION:,}"
            )

    def _check_inputs(self) -> None:
        _require(self.inputs, "inputs", Polytope)
        count = self.system_at(0).inputs
        if self.inputs.dimension != count:
            raise ProblemError(
                f"inputs has {self.inputs.dimension} axes, but the system has {count} inputs"
            )
        if self.inputs.is_empty:
            raise ProblemError("inputs is empty, but must allow at least one input")
        if not self.inputs.is_bounded:
            raise ProblemError("inputs is unbounded, but every input needs a finite range")

    def _check_noise(self) -> None:
        _require(self.noise, "noise", Gaussian, Independent, Samples)
        size = self.noise.dimension
        if size != self.dimension:
            found = f"noise.samples has {size} columns"
            if isinstance(self.noise, Gaussian):
                found = f"noise.covariance is {size}×{size}"
            elif isinstance(self.noise, Independent):
                found = f"noise.distributions has {size} entries"
            raise ProblemError(f"{found}, but the system has {self.dimension} states")

    def _check_sets(self) -> None:
        avoid = self.avoid if isinstance(self.avoid, list | tuple) else [self.avoid]
        self._set("avoid", tuple(avoid))
        obstacles = [(f"avoid[{index}]", obstacle) for index, obstacle in enumerate(self.avoid)]
        for field, polytope in [*self._per_step("safe"), ("target", self.target), *obstacles]:
            _require(polytope, field, Polytope)
            if polytope.dimension != self.dimension:
                raise ProblemError(
                    f"{field} has {polytope.dimension} axes, "
                    f"but the system has {self.dimension} states"
                )

    def _check_labels(self) -> None:
        _require(self.name, "name", str)
        for field in ("state_names", "state_units"):
            labels = getattr(self, field)
            if not isinstance(labels, list | tuple) or not all(isinstance(s, str) for s in labels):
                raise ProblemError(f"{field} is {labels!r}, but must be a list of strings")
            if labels and len(labels) != self.dimension:
                raise ProblemError(
                    f"{field} has {len(labels)} entries, but the system has {self.dimension} states"
                )
            self._set(field, tuple(labels))
        for field in ("name", "state_names", "state_units"):
            labels = [self.name] if field == "name" else getattr(self, field)
            if any(len(label) > MAX_LABEL_LENGTH for label in labels):
                raise LimitError(f"{field} is past the limit of {MAX_LABEL_LENGTH:,} characters")


def require_problem(problem: object) -> None:
    """Refuse what is no `Problem`, such as the name of one."""
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"problem is a {type(problem).__name__}, but must be a Problem; "
            "dpcompare.load reads one from a name or a file"
        )


def _require(value: object, field: str, *kinds: type) -> None:
    if not isinstance(value, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise ProblemError(f"{field} is a {type(value).__name__}, but must be a {names}")
