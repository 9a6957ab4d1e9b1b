"""What chooses the inputs of a batch of runs, step by step."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints, as_count, as_points, unbatch
from .._errors import ProblemError
from .._formula.graph import Formula
from .inputs import InputSet

# The family of the variables that stand for a controller's memory.
MEMORY = "m"

# A controller as users see it: `policy(points, step)`, which under a task may take `modes=` too.
Policy = Callable[..., Any]


class Moment(NamedTuple):
    """The runs that have got to one step, their states, and their modes after reading those."""

    runs: Ints
    states: Floats
    modes: Ints


# The inputs of the runs that are still going, at a step. With sensors, the moment holds their
# outputs in the place of the states. To play the adversary too, it adds the uncertain values.
Steer = Callable[[Moment, int], Floats]


class ControllerFormulas(NamedTuple):
    """A controller as formulas in the states `x` and its memory, which starts at 0.

    `inputs` are the allowed inputs that it applies, and `memory` is the memory of the next step.
    """

    inputs: tuple[Formula, ...]
    memory: tuple[Formula, ...]


class Controller(ABC):
    """It holds no memory itself, so it can steer several batches of runs."""

    formulas: ControllerFormulas | None = None
    """None for a black box."""
    wanted: Sequence[Formula] = ()
    """The inputs before they are clipped. It is an error if one is not finite."""
    work = 0.0
    """Rough nanoseconds for a step of one run, if that is known."""
    has_memory = False
    """Whether it is known to need every step of the same runs."""

    @abstractmethod
    def start(self, states: Floats) -> Steer:
        """What steers runs from these states. It is called at every step from 0."""


class PolicyController(Controller):
    """A `policy(points, step)` as a controller. With no input, the policy may be None.

    Under a task it gets the runs' `modes=`, if it takes them. If it does not, or if it has `memory`
    of its own, it gets a row for every run at every step. A run that has ended keeps the last state
    from which it went on.
    """

    def __init__(
        self, policy: Policy | None, inputs: InputSet, has_task: bool, memory: bool = False
    ) -> None:
        plain, with_modes = _takes(policy), _takes(policy, modes=None)
        if not (plain or with_modes or (policy is None and not inputs.dimension)):
            raise ProblemError(
                "policy must be a function of (points, step), "
                "such as solution.policy or inner.controller(start)"
            )
        self._policy, self._inputs = policy if inputs.dimension else None, inputs
        self._takes_modes = with_modes and (has_task or not plain)
        self._takes_every_run = memory or (has_task and not self._takes_modes)
        if self._policy is None:
            self.formulas = ControllerFormulas((), ())

    def start(self, states: Floats) -> Steer:
        latest, modes = states.copy(), np.zeros(len(states), np.int64)

        def steer(moment: Moment, step: int) -> Floats:
            nonlocal latest
            if not self._takes_every_run:
                return self._ask(moment.states, moment.modes, step)
            if step == 0:  # A run that ends at once may lie where the policy is undefined.
                latest = np.tile(moment.states[0], (len(states), 1))
            latest[moment.runs], modes[moment.runs] = moment.states, moment.modes
            return self._ask(latest, modes, step)[moment.runs]

        return steer

    def _ask(self, states: Floats, modes: Ints, step: int) -> Floats:
        """The policy's answer, as one input for each state."""
        if self._policy is None:
            return states[:, :0]
        field, shape = f"the policy's result at step {step}", (len(states), self._inputs.dimension)
        result = self._call(states, modes, step)
        try:
            inputs = np.array(result, dtype=np.float64)
        except (TypeError, ValueError, RuntimeError):
            raise ProblemError(
                f"{field} is a {type(result).__name__} that is no array of numbers, for states "
                f"such as {states[0].tolist()}"
            ) from None
        if inputs.shape == shape[1:]:
            inputs = np.tile(inputs, (len(states), 1))
        elif (*inputs.shape, 1) == shape:
            inputs = inputs[:, None]
        if inputs.shape != shape:
            raise ProblemError(
                f"{field} has shape {inputs.shape}, but must be {shape}: a row of inputs for each "
                f"of the states, of which the first is {states[0].tolist()}"
            )
        require_finite(inputs, states, field)
        return inputs

    def _call(self, states: Floats, modes: Ints, step: int) -> Any:
        assert self._policy is not None
        keywords = {"modes": modes.copy()} if self._takes_modes else {}
        return self._policy(states.copy(), step, **keywords)


class BlackBox(PolicyController):
    """A user's function as a problem's given controller. It may keep memory, and is clipped."""

    def __init__(self, policy: Policy, inputs: InputSet, has_task: bool) -> None:
        super().__init__(policy, inputs, has_task, memory=True)

    def _ask(self, states: Floats, modes: Ints, step: int) -> Floats:
        return self._inputs.clipped(super()._ask(states, modes, step))

    def _call(self, states: Floats, modes: Ints, step: int) -> Any:
        try:
            return super()._call(states, modes, step)
        except Exception as error:
            state = states[self._culprit(states, modes, step)]
            raise ProblemError(
                f"the controller raised {type(error).__name__} at step {step}, for the state "
                f"{state.tolist()} in a batch of shape {states.shape}: {error}"
            ) from error

    def _culprit(self, states: Floats, modes: Ints, step: int) -> int:
        """A row for which the policy raises. Each try keeps the batch's shape, for its memory."""
        rows = np.arange(len(states))
        while len(rows) > 1:
            first, second = np.array_split(rows, 2)
            tried = np.resize(first, len(states))
            try:
                super()._call(states[tried], modes[tried], step)
                rows = second
            except Exception:
                rows = first
        return int(rows[0])


class FromStart(Controller):
    """A controller that takes every run to begin at one state, whatever it is shown."""

    def __init__(self, controller: Controller, start: Floats) -> None:
        self._controller, self._start, self.has_memory = controller, start, controller.has_memory
        self.work = controller.work

    def start(self, states: Floats) -> Steer:
        return self._controller.start(np.tile(self._start, (len(states), 1)))


class GivenPolicy:
    """A controller as a `policy(points, step)`, whose inputs are allowed ones.

    If it has memory, call it at every step from 0, with a row for each of the same runs. With
    sensors, a row holds a run's measured outputs.
    """

    def __init__(self, controller: Controller, dimension: int) -> None:
        self.controller, self._dimension = controller, dimension
        self._steer: Steer | None = None
        self._expected = 0, 0

    def __call__(self, points: Any, step: int, modes: Any = 0) -> Any:
        states, single = as_points(points, self._dimension)
        step = as_count(step, "step", least=0)
        is_in_turn = (step, len(states)) == self._expected
        if step and not is_in_turn and self.controller.has_memory:
            raise ProblemError(
                f"step is {step}, but a controller with memory must be called at every step from "
                "0, with a row for each of the same runs"
            )
        if self._steer is None or not (step and is_in_turn):
            self._steer = self.controller.start(states)
        self._expected, runs = (step + 1, len(states)), np.arange(len(states))
        moment = Moment(runs, states, np.broadcast_to(modes, len(states)))
        return unbatch(self._steer(moment, step), single)


def require_finite(inputs: Floats, states: Floats, field: str) -> None:
    """Refuse a controller's result that is NaN or infinite, and name the state."""
    if not np.isfinite(inputs).all():
        row = np.isfinite(inputs).all(axis=1).argmin()
        raise ProblemError(
            f"{field} is {inputs[row].tolist()} for the state {states[row].tolist()}, "
            "but must be finite, and not NaN"
        )


def _takes(policy: Any, **keywords: None) -> bool:
    """Whether `policy(points, step)` can be called, with parameters named as `keywords` too."""
    try:
        signature = inspect.signature(policy)
        signature.bind(None, 0, **keywords)
    except TypeError:
        return False
    except ValueError:  # a built-in that does not tell
        return not keywords
    return keywords.keys() <= signature.parameters.keys()
