"""A law for the whole state, on a Kalman filter's estimate."""

import numpy as np

from ..._arrays import Floats
from ..._model.controller import Controller, Moment, Steer
from ..._model.modes import modes_of_runs
from .kalman import KalmanFilter

# Rough nanoseconds for each number of the belief, in a step of one run.
BELIEF_WORK = 20.0


class Estimating(Controller):
    """At each step it takes in the outputs, asks the `law`, and predicts the next state."""

    has_memory = True

    def __init__(self, kalman: KalmanFilter, law: Controller) -> None:
        self.kalman, self.law = kalman, law
        self.work = law.work + BELIEF_WORK * len(kalman.belief)

    def start(self, states: Floats) -> Steer:
        kalman, problem = self.kalman, self.kalman.problem
        beliefs, law, actuator = kalman.first(states), self.law.start(states), problem.actuator
        held = np.tile(actuator.start if actuator else [], (len(states), 1))
        modes, n = modes_of_runs(problem, len(states)), problem.dimension

        def steer(moment: Moment, step: int) -> Floats:
            runs = moment.runs
            now = kalman.correct(beliefs[runs], moment.states)
            # A filter that has broken down keeps its last belief.
            now = np.where(np.isfinite(now).all(axis=1, keepdims=True), now, beliefs[runs])
            believed = Moment(runs, now[:, :n], moment.modes)
            acting = chosen = law(believed._replace(modes=modes(believed, step)), step)
            if actuator:
                acting, held[runs] = actuator.act(chosen, held[runs])
            later = kalman.predict(now, acting, step)
            beliefs[runs] = np.where(np.isfinite(later).all(axis=1, keepdims=True), later, now)
            return chosen

        return steer
