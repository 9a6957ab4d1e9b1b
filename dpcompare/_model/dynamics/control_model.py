"""A nonlinear system of python-control, as a function on batches."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._arrays import Floats, spread_points
from ..._errors import ProblemError
from ..._formula.tracing import for_symbols

# Times at which a model must give what it gives at time 0.
_TIMES = (0.37, 1.0, 12.3, 1e4)
# How `math` begins its complaint where NumPy gives NaN, before Python 3.14 and since.
_DOMAIN_ERRORS = ("math domain error", "expected a")


class ControlModel:
    """The right-hand side of a `control.NonlinearIOSystem`, which takes one state at a time."""

    # About how many nanoseconds a row takes.
    row_cost = 10_000.0

    def __init__(self, model: Any, params: Mapping[str, Any] | None) -> None:
        if not all(hasattr(model, name) for name in ("dynamics", "nstates", "ninputs", "dt")):
            raise ProblemError(
                f"model is a {type(model).__name__}, but must be a nonlinear system of "
                "python-control, as control.nlsys makes"
            )
        if not model.nstates or model.ninputs is None:
            raise ProblemError("model does not say how many states and inputs it has; give both")
        self._model, self._params = model, None if params is None else dict(params)
        self.states, self.inputs = int(model.nstates), int(model.ninputs)
        self._check_time()

    def __call__(self, x: Floats, u: Floats, time: float = 0.0) -> Any:
        model = self._model
        if x.dtype == object:
            model = copy.copy(model)
            model.updfcn = for_symbols(model.updfcn)

        def one(state: Floats, push: Floats) -> Any:
            try:
                return model.dynamics(time, state, push, self._params)
            except ValueError as error:
                if not str(error).startswith(_DOMAIN_ERRORS):
                    raise
                return np.full(self.states, np.nan)

        rows = list(map(one, x, u))
        return np.array(rows).reshape(len(x), -1) if rows else x

    def _check_time(self) -> None:
        x, u = np.hsplit(spread_points(4, self.states + self.inputs), [self.states])
        try:
            with np.errstate(all="ignore"):
                first, again, *later = (self(x.copy(), u.copy(), t) for t in (0, 0, *_TIMES))
        except (ArithmeticError, AssertionError, ValueError):  # The model's domain lies elsewhere.
            return
        same = [np.allclose(first, each, 1e-9, 0, equal_nan=True) for each in (again, *later)]
        if same[0] and not all(same):
            raise ProblemError(
                "model depends on the time t; make the time one of its states, whose rate is 1"
            )
