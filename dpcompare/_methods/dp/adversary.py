"""The worst that value iteration knows of the uncertain values, for simulation to check against."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats
from ..._model.controller import Controller, Moment, Steer


class Attacked(Controller):
    """A controller, with the uncertain values that are `worst` for each input that it chooses."""

    def __init__(self, own: Controller, worst: Callable[[Moment, Floats, int], Floats]) -> None:
        self._own, self._worst, self.has_memory = own, worst, own.has_memory

    def start(self, states: Floats) -> Steer:
        own = self._own.start(states)

        def steer(moment: Moment, step: int) -> Floats:
            inputs = own(moment, step)
            return np.hstack([inputs, self._worst(moment, inputs, step)])

        return steer
