"""A plant inside a larger system, which works out the plant's inputs and may have more states."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._errors import ProblemError
from ..._formula.graph import Formula, evaluate, substitute, variables
from ..._formula.polynomial import affine_form
from .maps import Map
from .nonlinear import NonlinearSystem
from .system import LinearSystem, System


def rewired(
    plant: System, inputs: int, applied: Sequence[Formula], more: Sequence[Formula] = ()
) -> System:
    """The system with `inputs` inputs, in which the plant gets the `applied` ones.

    Its states are the plant's, and then those whose next values are `more`. The formulas are in the
    new states and inputs. The system is linear if they and the plant are.
    """
    n, states, affine = plant.states, plant.states + len(more), plant.affine
    if affine is None or (rows := affine_form([*applied, *more], states, inputs)) is None:
        return NonlinearSystem(_Rewired(plant, tuple(applied), tuple(more)), states, inputs)
    whole = np.vstack([affine.B @ rows[: len(applied)], rows[len(applied) :]])
    whole[:n, :n] += affine.A
    whole[:n, -1] += affine.offset
    return LinearSystem(whole[:, :states], whole[:, states:-1], whole[:, -1], reading=plant.reading)


class _Rewired(Map):
    def __init__(
        self, plant: System, applied: tuple[Formula, ...], more: tuple[Formula, ...]
    ) -> None:
        self._plant, self._applied, self._more = plant, applied, more
        self.feature = next(iter(plant.features & {"flow", "function"}), "formulas")

    @property
    def parts(self) -> tuple[System, tuple[Formula, ...], tuple[Formula, ...]]:
        """What `rewired` made it from, so that C can keep the plant's flow as a loop."""
        return self._plant, self._applied, self._more

    def __call__(self, x: Floats, u: Floats) -> Floats:
        inputs, more = np.hsplit(
            evaluate((*self._applied, *self._more), x=x, u=u), [len(self._applied)]
        )
        if not np.isfinite(inputs).all():  # Only a given law can do that.
            row = np.isfinite(inputs).all(axis=1).argmin()
            raise ProblemError(
                "controller.law, which must be defined on the safe set's box, is "
                f"{inputs[row].tolist()} for the state {x[row].tolist()}, but must be finite, and "
                "not NaN"
            )
        return np.hstack([self._plant.step(x[:, : self._plant.states], inputs), more])

    def unchecked(self, x: Floats, u: Floats) -> Floats:
        return self(x, u)

    @property
    def formulas(self) -> tuple[Formula, ...] | None:
        if (plant := self._plant.formulas) is None:
            return None
        inputs = dict(zip(variables("u", len(self._applied)), self._applied, strict=True))
        return *substitute(plant, inputs), *self._more

    @property
    def cost(self) -> float:
        return super().cost + self._plant.call_cost

    @property
    def reading(self) -> str:
        return self._plant.reading
