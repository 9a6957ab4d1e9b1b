"""The extended Kalman filter as formulas, which Python compiles and C prints.

For a linear plant it is the Kalman filter itself. Outputs are taken in one at a time, so no matrix
is inverted. Random values count as further noise. An uncertain value can stay at one end of its
range, which would bias the estimate, so the filter estimates it too, as a state that drifts. The
filter's *belief* is a list of numbers in the variables `x`: the estimate of the states, that of
each uncertain value's offset from nominal over its size, and their covariance's lower triangle.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._compute.compiler import compiled_iteration
from ..._errors import LimitError, NotApplicableError
from ..._formula.graph import Formula, apply, clamped, constant, derivatives, substitute, variables
from ..._model.problem import Problem
from ..._model.transition import Transition
from ..._simulation.set_formulas import wrapped
from ..nominal import at_nominal, step_formulas

MOST_STATES = 24
# An output whose variance is under this tells nothing new.
LEAST_VARIANCE = 1e-280
# The variance of an uncertain value's offset at the start, and that of its drift in a step.
FIRST_VARIANCE, DRIFT = 0.5, 0.01
ZERO = constant(0)

Matrix = list[list[Formula]]


class KalmanFilter:
    """The filter for a problem with sensors."""

    def __init__(self, problem: Problem) -> None:
        assert problem.measuring is not None
        if (n := problem.dimension) > MOST_STATES:
            raise LimitError(f"the estimator takes at most {MOST_STATES} states, not {n}")
        self.problem, self._sensors = problem, problem.measuring
        n += problem.hidden.uncertain
        self.belief = variables("x", n + n * (n + 1) // 2)
        self._x, self._rows = self.belief[:n], np.tril_indices(n)
        places = np.zeros((n, n), np.int64)
        places[self._rows] = places.T[self._rows] = np.arange(n, len(self.belief))
        self._P = [[self.belief[place] for place in row] for row in places]
        self.variances = np.diag(places)[: problem.dimension]
        """The places in the belief of each state's variance."""
        self.corrected = self._corrected()
        """The belief after the outputs `y`."""
        self.predicted = cache(self._predicted)
        """For a transition, the belief a step later, under the acting inputs `u`."""

    def first(self, starts: Floats) -> Floats:
        """The belief of each run, before its first outputs."""
        offsets = np.zeros(self.problem.hidden.uncertain)
        covariance = np.diag(np.append(self._sensors.start_deviations**2, offsets + FIRST_VARIANCE))
        return np.hstack(
            [starts, np.tile(np.append(offsets, covariance[self._rows]), (len(starts), 1))]
        )

    def correct(self, beliefs: Floats, outputs: Floats) -> Floats:
        """`corrected`, for each row."""
        return self._after(self.corrected, beliefs, "y", outputs)

    def predict(self, beliefs: Floats, acting: Floats, step: int) -> Floats:
        """`predicted`, for each row."""
        return self._after(self.predicted(self.problem.transition(step)), beliefs, "u", acting)

    def _after(self, new: Sequence[Formula], beliefs: Floats, family: str, more: Floats) -> Floats:
        given = variables(family, more.shape[1])
        code = compiled_iteration((*self.belief, *given), (*new, *given))
        return code.after({}, np.hstack([beliefs, more]).T, 0, 1)[: len(new)].T

    def _corrected(self) -> tuple[Formula, ...]:
        x, P, problem = list(self._x), self._P, self.problem
        rows = zip(self._sensors.outputs, self._sensors.deviations.tolist(), strict=True)
        for seen, (output, deviation) in zip(variables("y", problem.seen), rows, strict=True):
            # Each output is linearised about the estimate before any of this step's.
            slopes = [derivatives([output], each)[0] for each in self._x]
            moves = [
                new - old if new is not old else ZERO for new, old in zip(x, self._x, strict=True)
            ]
            miss = seen - output - _dot(slopes, moves)
            if output in self._x and (period := problem.periods[self._x.index(output)]):
                length = period[1] - period[0]
                miss -= length * apply("floor", miss / length + 0.5)
            shared = [_dot(row, slopes) for row in P]
            variance = _dot(slopes, shared) + deviation**2
            gains = [
                apply("if_less", LEAST_VARIANCE, variance, each / variance, 0) for each in shared
            ]
            x = [old + gain * miss for old, gain in zip(x, gains, strict=True)]
            P = _symmetric(len(x), lambda i, j, P=P, a=gains, b=shared: P[i][j] - a[i] * b[j])
        return self._packed(x, P)

    def _predicted(self, transition: Transition) -> tuple[Formula, ...]:
        problem, noise = self.problem, transition.noise
        step, sizes = step_formulas(problem, transition), noise.deviation_formulas
        if step is None or sizes is None:
            raise NotApplicableError(
                "the estimator needs the model as formulas, and this one is a Python function that "
                "cannot be turned into them; give it to NonlinearSystem.from_expressions"
            )
        hidden, n = problem.hidden, problem.dimension
        values = variables("u", transition.system.inputs)[problem.input_set.dimension :]
        rows = zip(
            values, self._x[n:], hidden.nominal.tolist(), hidden.sizes.tolist(), strict=False
        )
        believed = {value: offset * size + nominal for value, offset, nominal, size in rows}
        step, sizes = (
            [*substitute(step, believed), *self._x[n:]],
            tuple(substitute(sizes, believed)),
        )
        F = list(zip(*(derivatives(step, each) for each in self._x), strict=True))
        # Each source of noise, as its effect on the states.
        sources = [
            [_dot([slope], [constant(size)]) for slope in derivatives(step, each)]
            for each, size in zip(values, hidden.sizes.tolist(), strict=True)
        ]
        inside = dict(zip(self._x[:n], _inside(self._x[:n], transition), strict=True))
        mixing = np.eye(len(F), n) @ noise.mixing
        for column, size in zip(mixing.T, substitute(sizes, inside), strict=True):
            sources.append([_dot([constant(weight)], [size]) for weight in column])
        fixed = DRIFT * np.eye(len(F))
        fixed[:n, :n] = 0.0 if sizes else noise.covariance_like
        half = [[_dot(row, column) for column in self._P] for row in F]

        def entry(i: int, j: int) -> Formula:
            spread = _dot([each[i] for each in sources], [each[j] for each in sources])
            return _dot(half[i], F[j]) + spread + float(fixed[i, j])

        return tuple(at_nominal(problem, self._packed(step, _symmetric(len(F), entry))))

    def _packed(self, x: Sequence[Formula], P: Matrix) -> tuple[Formula, ...]:
        lower = (P[i][j] for i, j in zip(*self._rows, strict=True))
        offsets = (clamped(each, -1, 1) for each in x[self.problem.dimension :])
        return *map(wrapped, x, self.problem.periods), *offsets, *lower


def _inside(x: Sequence[Formula], transition: Transition) -> list[Formula]:
    sides = zip(x, *transition.box.tolist(), strict=True)
    return [clamped(each, low, high) for each, low, high in sides]


def _dot(first: Iterable[Formula], second: Iterable[Formula]) -> Formula:
    pairs = zip(first, second, strict=True)
    return sum((a * b for a, b in pairs if a is not ZERO and b is not ZERO), ZERO)


def _symmetric(size: int, entry: Any) -> Matrix:
    lower = [[entry(i, j) for j in range(i + 1)] for i in range(size)]
    return [[lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]
