"""A stochastic reach-avoid problem: the system and its specification, checked together once."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, as_count, as_number
from .._errors import LimitError, ProblemError
from .._formula.graph import Formula, variables_in
from .._formula.scope import Scope
from .._geometry.polytope import Polytope
from .._limits import MAX_DIMENSION, MAX_HORIZON, MAX_LABEL_LENGTH
from .actuator import Actuator
from .controller import BlackBox, Controller, Policy
from .dynamics.domain import Domain
from .dynamics.system import System
from .goal.automaton import transitions
from .goal.rules import WON, Goal, Rule, reaching, waiting
from .goal.task import parse_task
from .hidden import Hidden, PlantInputs, require_used, taking_hidden
from .inputs import InputSet, as_input_set, check_inputs
from .law import Law, LawText
from .noise import Noise
from .running_cost import cost_text, with_constants
from .sensors import Sensors
from .sets.obstacle import Obstacle, checked_obstacle
from .sets.periodic import Periods, periodic_axes, periods_of, wrap
from .sets.state_set import StateSet, as_set, checked_set, checked_union, union
from .transition import Transition

OBJECTIVES = ("terminal", "first_hit")


@dataclass(frozen=True, eq=False)
class Problem:
    """From which `x[0]` can a controller succeed with probability at least `beta`?

    The system is `x[k+1] = f(x[k], u[k]) + w[k]`, with `u[k]` in `inputs` and `w[k]` drawn from
    `noise`. With the objective `"terminal"`, success is `x[0..N-1]` in `safe` and `x[N]` in
    `target`, where N is `horizon`. With `"first_hit"`, it is `x[k]` in `target` for some k ≤ N,
    and every earlier state in `safe`. A state in one of the `avoid` sets fails, at any step, even
    in the target. `system` and `safe` may be lists, with an entry for each of the steps 0 to N−1.

    A list as `target` is a union. With `target=None`, success is staying safe through step N, or
    doing `task`: a co-safe formula over the named `regions`. `horizon=math.inf` is no deadline, and
    `inputs=None` no input. The states named in `periodic` wrap round their range in `safe`, after
    the noise. `name`, `state_names`, `state_units` and `input_names` label reports and plots.

    With a `controller`, the question is from where that controller succeeds. It is a table such as
    `{"law": ["-2*x1 - x2"]}`, as in a problem file, or any function `policy(points, step)`.

    `uncertain` maps names to ranges `(low, high)`, in which they take the worst values at every
    step. `random` maps names to `scipy.stats` distributions, drawn afresh at every step. In
    expressions they take the place of constants with those names. Any other system takes them as
    further inputs: the uncertain values, and then the random ones.

    An input acts `delay` steps after it is chosen, and changes by at most its `rate` in a step.
    Until then it is `initial`. `sensors` is a table such as
    `{"outputs": ["x1"], "deviations": [0.1]}`, and the controller then sees only those outputs.

    `cost` is an expression such as `"u1^2"`, in the state and the input that acts at a step. It is
    summed over the steps. It changes no set, and `Run.controller` makes it as small as β allows.
    """

    # `Any` admits the further forms above, and code written for the plain form still type-checks.
    system: System | Sequence[System]
    inputs: Polytope | Any
    noise: Noise
    safe: Polytope | Sequence[Polytope] | Any
    target: Polytope | Any
    horizon: int | Any
    beta: float
    avoid: Sequence[Polytope | Any] = ()
    objective: str = "terminal"
    name: str = ""
    state_names: Sequence[str] = ()
    state_units: Sequence[str] = ()
    input_names: Sequence[str] = ()
    periodic: Sequence[str] = ()
    task: str | None = None
    regions: Mapping[str, Any] | None = None
    controller: Mapping[str, Any] | Policy | Any = None
    uncertain: Mapping[str, Sequence[float]] | None = None
    random: Mapping[str, Any] | None = None
    delay: int = 0
    rate: Sequence[float] | Any = None
    initial: Sequence[float] | Any = None
    sensors: Mapping[str, Any] | None = None
    cost: str | Any = None

    def __post_init__(self) -> None:
        self._fitted: dict[System, System]
        self.given: Controller | None
        """Internal. `controller`, as simulation runs it."""
        self.hidden: Hidden
        """Internal. `uncertain` and `random`."""
        self.actuator: Actuator | None
        """Internal. `delay`, `rate` and `initial`."""
        self.measuring: Sensors | None
        """Internal. `sensors`."""
        self.running_cost: Formula | None
        """Internal. `cost`."""
        self._set("_fitted", {})
        self._set("given", None)
        self._set("horizon", as_horizon(self.horizon))
        self._set("beta", as_number(self.beta, "beta"))
        if not 0 < self.beta <= 1:
            hint = f"; for {self.beta:g}%, give {self.beta / 100:g}" if 1 < self.beta <= 100 else ""
            raise ProblemError(f"beta is {self.beta:g}, but must be above 0 and at most 1{hint}")
        if self.objective not in OBJECTIVES:
            raise ProblemError(
                f"objective is {self.objective!r}, but must be 'terminal' or 'first_hit'"
            )
        self._check_systems()
        check_inputs(self.input_set, self.system_at(0).inputs - len(self.hidden.names))
        _require(self.noise, "noise", Noise, "Gaussian, Independent or Samples")
        if self.noise.dimension != self.dimension:
            raise ProblemError(
                f"{self.noise.size_text}, but the system has {self.dimension} states"
            )
        self._check_labels()
        self._check_sets()
        self._check_goal()
        self._fit_systems()
        self._check_plant()
        self._check_controller()
        self._check_cost()

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self.system_at(0).states

    def system_at(self, step: int) -> System:
        """The dynamics that lead from `x[step]` to `x[step + 1]`, with any hidden values."""
        system = self.system[step] if isinstance(self.system, Sequence) else self.system
        return self._fitted.get(system, system)

    def safe_at(self, step: int) -> Polytope | Any:
        """The safe set of `x[step]`, before obstacles are taken out."""
        return self.safe[step] if isinstance(self.safe, Sequence) else self.safe

    def transition(self, step: int) -> Transition:
        """Internal. What leads from `x[step]` to `x[step + 1]`. Like steps share one object."""
        key = self.system_at(step), self.safe_set(step)
        if key not in self._transitions:
            errors = self.measuring.noise if self.measuring else None
            self._transitions[key] = Transition(
                key[0], self.noise, key[1].bounds, self.hidden, errors
            )
        return self._transitions[key]

    @cached_property
    def _transitions(self) -> dict[tuple[System, StateSet], Transition]:
        return {}

    @cached_property
    def input_set(self) -> InputSet:
        """Internal. `inputs`, as the methods see it."""
        return as_input_set(self.inputs)

    @cached_property
    def plant_inputs(self) -> InputSet:
        """Internal. All that the system takes: the inputs, and then any hidden values."""
        return PlantInputs(self.input_set, self.hidden) if self.hidden.names else self.input_set

    @property
    def seen(self) -> int:
        """Internal. How many numbers the controller sees at a step."""
        return len(self.measuring.outputs) if self.measuring else self.dimension

    def holding(self, values: Mapping[str, float] | Floats) -> Problem:
        """Internal. The problem whose simulated runs meet these uncertain values."""
        held = copy.copy(self)
        held._set("hidden", self.hidden.holding(values))
        held._set("_transitions", {})
        return held

    def with_each_system(self, change: Callable[[System], System]) -> Any:
        """Internal. The field `system`, with a change made to each."""
        new = {each: change(self._fitted.get(each, each)) for each in set(_listed(self.system))}
        steps = tuple(new[each] for each in _listed(self.system))
        return steps if isinstance(self.system, tuple) else steps[0]

    def safe_set(self, step: int) -> StateSet:
        """Internal. `safe_at(step)` as a `StateSet`, with its faces along periodic states."""
        return self._safe_sets[min(step, len(self._safe_sets) - 1)]

    @cached_property
    def target_set(self) -> StateSet:
        """Internal. `target` as a `StateSet`. With none, the last safe set; in a task, empty."""
        if self.target is None:
            return self._safe_sets[-1] if self.task is None else union(self.dimension, ())
        return union(self.dimension, _listed(self.target))

    @cached_property
    def region_sets(self) -> dict[str, StateSet]:
        """Internal. Each of `regions` as a `StateSet`."""
        regions = self.regions or {}
        return {name: union(self.dimension, _listed(regions[name])) for name in regions}

    @cached_property
    def obstacles(self) -> tuple[tuple[StateSet, float, float], ...]:
        """Internal. Each of `avoid` as a `StateSet`, with its first step and its last."""
        timed = (o if isinstance(o, Obstacle) else Obstacle(o, (0, math.inf)) for o in self.avoid)
        return tuple((as_set(each.region), each.steps[0], each.steps[1]) for each in timed)

    @cached_property
    def periods(self) -> Periods:
        """Internal. For each state, the range `(low, high)` round which it wraps, or None."""
        axes = periodic_axes(self.periodic, self.state_names, self.dimension)
        return periods_of(axes, self._safe_sets)

    @property
    def period_lengths(self) -> Floats:
        """Internal. For each state, the length of its period, or 0."""
        return np.array([each[1] - each[0] if each else 0.0 for each in self.periods])

    def wrap(self, points: Floats) -> Floats:
        """Internal. `points`, with each periodic state in its range."""
        return wrap(points, self.periods)

    @cached_property
    def goal(self) -> Goal:
        """Internal. What counts as success, as the methods see it."""
        if self.task is None:
            last = reaching(self.target_set)
            task = last if self.objective == "first_hit" else waiting()
        else:
            tree, names = parse_task(self.task, self.region_sets)
            regions = tuple(self.region_sets[name] for name in names)
            task = last = Rule(regions, transitions(tree, len(regions)))
        deadline = None if self.horizon == math.inf else self.horizon
        return Goal(task, last, self._safe_sets, self.obstacles, deadline, self.periods)

    @property
    def systems(self) -> tuple[System, ...]:
        """Internal. The different systems, in the order of their first steps."""
        return tuple(self._fitted.get(each, each) for each in dict.fromkeys(_listed(self.system)))

    @property
    def is_linear(self) -> bool:
        """Internal. Whether the dynamics of every step are linear, with or without an offset."""
        return all(system.affine is not None for system in self.systems)

    @property
    def is_closed(self) -> bool:
        """Internal. Whether nothing is left to choose: the controller is given, or has no input."""
        return self.given is not None or not self.input_set.dimension

    @cached_property
    def features(self) -> frozenset[str]:
        """Internal. The keys of `FEATURES` that the problem has."""
        sets = [*self._safe_sets, self.target_set, *self.region_sets.values()]
        sets += [region for region, _, _ in self.obstacles]
        present = {
            "time_varying": isinstance(self.system, tuple) or isinstance(self.safe, tuple),
            "periodic": bool(self.periodic),
            "obstacles": bool(self.avoid),
            "timed_obstacles": any(isinstance(each, Obstacle) for each in self.avoid),
            "curved_sets": any(each.is_curved for each in sets),
            "union_target": isinstance(self.target, tuple),
            "no_target": self.target is None and self.task is None,
            "first_hit": self.objective == "first_hit" and self.task is None,
            "no_deadline": self.goal.deadline is None,
            "for_ever": self.goal.for_ever,
            "task": self.task is not None,
            "law": self._has_plain_law,
            "controller": self.given is not None and not self._has_plain_law,
            "added_uncertain": self.hidden.uncertain > 0 and self.is_linear,
            "uncertain": self.hidden.uncertain > 0 and not self.is_linear,
            "delay": self.delay > 0,
            "rate": self.rate is not None,
        }
        parts = [self.input_set.features, self.noise.features, *(s.features for s in self.systems)]
        parts += [each.features for each in (self.hidden, self.measuring) if each]
        return frozenset(key for key in present if present[key]).union(*parts)

    @property
    def _has_plain_law(self) -> bool:
        """Whether the loop closes to a system with the same states, the same noise and no input."""
        formulas, sizes = self.given and self.given.formulas, self.noise.deviation_formulas
        if not formulas or formulas.memory or sizes is None or self.actuator or self.measuring:
            return False
        return all(family != "u" for family, _ in variables_in(sizes))

    def check_step(self, step: int) -> int:
        """Internal. `step` as an int, if a controller acts at that step."""
        step = as_count(step, "step", least=0)
        if step >= self.horizon:
            raise ProblemError(f"step is {step}, but must be from 0 to {self.horizon - 1}")
        return step

    def status(self, points: Floats, step: int) -> tuple[Bools, Bools]:
        """Internal. For a batch in mode 0 at `step`: which states have won, and which go on."""
        if self.measuring and self.measuring.start_deviations.any():  # The true start is elsewhere.
            return np.zeros(len(points), np.bool_), np.ones(len(points), np.bool_)
        modes = self.goal.rule(step).after(0, self.wrap(points))
        return modes == WON, modes >= 0

    @cached_property
    def _safe_sets(self) -> tuple[StateSet, ...]:
        sets = {each: as_set(each) for each in _listed(self.safe)}
        return tuple(sets[each] for each in _listed(self.safe))

    def _set(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)

    def _per_step(self, field: str) -> list[tuple[str, Any]]:
        """The entries of a field that may change over time, each with its name for messages."""
        value = getattr(self, field)
        if not isinstance(value, list | tuple):
            return [(field, value)]
        if self.horizon == math.inf:
            raise ProblemError(
                f"{field} is a list, but with no deadline it must be one for all steps"
            )
        if len(value) != self.horizon:
            raise ProblemError(
                f"{field} lists {len(value)} steps, but the horizon is {self.horizon}: "
                f"give one entry for each of the steps 0 to {self.horizon - 1}"
            )
        self._set(field, tuple(value))
        return [(f"{field}[{step}]", entry) for step, entry in enumerate(value)]

    def _check_systems(self) -> None:
        for field, system in self._per_step("system"):
            _require(system, field, System, "LinearSystem or NonlinearSystem")
        own = getattr(self.system_at(0), "expressions", None)
        self._set(
            "hidden", Hidden.of(self.uncertain, self.random, own.scope.constants if own else {})
        )
        widened = partial(taking_hidden, inputs=self.input_set.dimension, names=self.hidden.names)
        is_new = self.system_at(0).inputs == self.input_set.dimension
        self._set("system", self.with_each_system(widened))
        if is_new and self.hidden.names and isinstance(self.noise, Noise):
            require_used(self.hidden, self.systems, self.noise)
        for field, system in self._per_step("system"):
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

    def _check_sets(self) -> None:
        """Check each set, and keep one that is exactly a polytope as that."""
        states = self.dimension
        safe = tuple(checked_set(each, field, states) for field, each in self._per_step("safe"))
        self._set("safe", safe if isinstance(self.safe, tuple) else safe[0])
        if self.inputs is not None:
            self._set("inputs", self.input_set.polytope or self.inputs)
        if self.target is not None:
            self._set("target", checked_union(self.target, "target", states))
        avoid = enumerate(_listed(self.avoid))
        self._set("avoid", tuple(checked_obstacle(o, f"avoid[{i}]", states) for i, o in avoid))
        if self.regions is not None:
            _require(self.regions, "regions", Mapping, "dict of named sets")
            named = self.regions.items()
            self._set("regions", {k: checked_union(v, f"regions.{k}", states) for k, v in named})

    def _check_goal(self) -> None:
        if self.task is not None:
            _require(self.task, "task", str, "text, such as 'F goal'")
            if self.target is not None:
                raise ProblemError("task replaces target; make the target one of the regions")
        elif self.regions:
            raise ProblemError("regions is given, but there is no task that uses them")
        elif self.target is None and self.objective == "first_hit":
            raise ProblemError("target is missing, but the objective first_hit needs one")
        if self.goal.deadline is None:
            if self.target is not None and self.objective == "terminal":
                raise ProblemError(
                    "horizon is inf, so there is no last step at which to be in the target; "
                    'give objective = "first_hit", or a finite horizon'
                )
            if any(isinstance(each, Obstacle) for each in self.avoid):
                raise ProblemError("avoid has an obstacle with steps, which needs a finite horizon")

    def _fit_systems(self) -> None:
        """Make each system accurate on the problem's sets. Users see a flow's count of steps."""
        safe = union(self.dimension, dict.fromkeys(self._safe_sets))
        goals = union(self.dimension, [self.target_set, *self.region_sets.values()])
        domain = Domain(safe, goals, self.plant_inputs, self.noise, self.periods)
        self._fitted.update({system: system.fitted(domain) for system in self.systems})
        shown = [self._fitted[s] if "flow" in s.features else s for s in _listed(self.system)]
        self._set("system", tuple(shown) if isinstance(self.system, tuple) else shown[0])

    def _check_plant(self) -> None:
        actuator = Actuator.of(self.input_set, self.delay, self.rate, self.initial)
        self._set("actuator", actuator)
        self._set("delay", actuator.delay if actuator else 0)
        self._set("measuring", None if self.sensors is None else Sensors(self.sensors, self._scope))
        if self.measuring:
            self._set("sensors", self.measuring.to_table())
            if not self.input_set.dimension:
                raise ProblemError("sensors is given, but the system has no input to use them for")

    @property
    def _scope(self) -> Scope:
        return Scope(self.dimension, self.input_set.dimension, self.state_names, self.input_names)

    def _check_controller(self) -> None:
        given, inputs = self.controller, self.input_set
        if given is not None and not inputs.dimension:
            raise ProblemError("controller is given, but the system has no input")
        if isinstance(given, Mapping):
            text = LawText.of(given)
            scope = self.measuring.seen_in(self._scope) if self.measuring else self._scope
            self._set("controller", text.to_table())
            self._set("given", Law(text, scope, inputs))
        elif isinstance(given, Controller):
            self._set("given", given)
        elif callable(given):
            self._set(
                "given", BlackBox(given, inputs, self.task is not None and not self.measuring)
            )
        elif given is not None:
            raise ProblemError(
                f"controller is a {type(given).__name__}, but must be a function of (points, "
                "step), or a table such as {'law': ['-2*x1']}"
            )

    def _check_cost(self) -> None:
        """A rewritten problem gives its cost as a formula."""
        cost = self.cost
        if cost is not None and not isinstance(cost, Formula):
            own = getattr(self.system_at(0), "expressions", None)
            nominal = dict(zip(self.hidden.names, self.hidden.nominal.tolist(), strict=True))
            scope = with_constants(self._scope, own and own.scope, nominal)
            self._set("cost", cost_text(cost, scope))
            cost = self._scope.parse(self.cost, "cost")
        self._set("running_cost", cost)

    def _check_labels(self) -> None:
        _require(self.name, "name", str, "str")
        states, inputs = (self.dimension, "states"), (self.input_set.dimension, "inputs")
        counts = {"state_names": states, "state_units": states, "input_names": inputs}
        if isinstance(self.periodic, str):
            self._set("periodic", [self.periodic])
        for field in (*counts, "periodic"):
            labels = getattr(self, field)
            if not isinstance(labels, list | tuple) or not all(isinstance(s, str) for s in labels):
                raise ProblemError(f"{field} is {labels!r}, but must be a list of strings")
            count, noun = counts.get(field, (len(labels), ""))
            if labels and len(labels) != count:
                raise ProblemError(
                    f"{field} has {len(labels)} entries, but the system has {count} {noun}"
                )
            self._set(field, tuple(labels))
        for field in ("name", *counts):
            if any(len(label) > MAX_LABEL_LENGTH for label in _listed(getattr(self, field))):
                raise LimitError(f"{field} is past the limit of {MAX_LABEL_LENGTH:,} characters")


def require_problem(problem: object) -> None:
    """Refuse what is no `Problem`, such as the name of one."""
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"problem is a {type(problem).__name__}, but must be a Problem; "
            "dpcompare.load reads one from a name or a file"
        )


def as_horizon(value: object) -> int | Any:
    """A number of steps within the limit, or `math.inf`."""
    if isinstance(value, float) and value == math.inf:
        return math.inf
    if (horizon := as_count(value, "horizon")) > MAX_HORIZON:
        raise LimitError(f"horizon is {horizon:,}, past the limit of {MAX_HORIZON:,} steps")
    return horizon


def _listed(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _require(value: object, field: str, kind: type, names: str) -> None:
    if not isinstance(value, kind):
        raise ProblemError(f"{field} is a {type(value).__name__}, but must be a {names}")
