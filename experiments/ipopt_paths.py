"""Paths of the noise-free problem by CasADi and IPOPT, the peer of the method `plans`."""

import multiprocessing
import operator
import os
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import dpcompare as dc
from dpcompare._arrays import Bools, Floats
from dpcompare._formula.graph import Formula, fold
from dpcompare._model.sets.state_set import Piece

# A program needs its step of arrival, so a first hit is sought at these parts of the horizon.
ARRIVALS = (1, 0.7, 0.45, 0.25, 0.1)
# These, with no objective, were the quickest of those tried on `pvtol` and `drone`.
OPTIONS = {
    "print_time": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.hessian_approximation": "exact",
    "ipopt.expect_infeasible_problem": "yes",
    "ipopt.tol": 1e-4,
    "ipopt.max_iter": 100,
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
}
_RENAMED = {"abs": "fabs", "max": "fmax", "min": "fmin"}


def symbolic(formulas: Sequence[Formula], **families: Any) -> Any:
    """The formulas as a column of CasADi's `SX`, from a column for each family of variables."""
    import casadi

    def visit(node: Formula, *values: Any) -> Any:
        match node.operation:
            case "constant":
                return casadi.SX(node.value)
            case "variable":
                return families[node.value[0]][node.value[1]]
            case "if_less":
                return casadi.if_else(values[0] < values[1], *values[2:])
            case "mod":  # CasADi's own takes the sign of its first argument.
                return values[0] - values[1] * casadi.floor(values[0] / values[1])
            case name:
                return (_ARITHMETIC.get(name) or getattr(casadi, _RENAMED.get(name, name)))(*values)

    return casadi.vertcat(*fold(formulas, visit))


def _gap(piece: Piece, x: Any) -> Any:
    """An expression that is positive where `x` is outside the piece."""
    import casadi

    faces = zip(piece.polytope.A, piece.polytope.b, strict=True)
    excesses = [casadi.dot(row, x) - limit for row, limit in faces if np.isfinite(limit)]
    return casadi.mmax(casadi.vertcat(*excesses, symbolic(piece.curves, x=x)))


class Shooting:
    """Multiple shooting to the target at the step `arrival`, with the start as a parameter.

    The safe set, the target and the inputs must be boxes, and nothing may change over time.
    """

    def __init__(self, problem: dc.Problem, arrival: int) -> None:
        import casadi

        (low, high), (least, most) = problem.safe_set(0).bounds, problem.input_set.bounds
        near, far = np.clip(problem.target_set.bounds, low, high)
        formulas = problem.system_at(0).formulas
        assert formulas is not None
        x, u = casadi.SX.sym("x", len(low)), casadi.SX.sym("u", len(least))
        step = casadi.Function("step", [x, u], [symbolic(formulas, x=x, u=u)])
        xs, us = casadi.SX.sym("xs", len(low), arrival), casadi.SX.sym("us", len(least), arrival)
        defects = casadi.vec(step.map(arrival)(casadi.horzcat(x, xs[:, :-1]), us) - xs)
        pieces = [piece for obstacle, _, _ in problem.obstacles for piece in obstacle.pieces]
        gaps = [_gap(piece, xs[:, k]) for k in range(arrival) for piece in pieces]
        program = {"x": casadi.veccat(xs, us), "p": x, "f": 0, "g": casadi.vertcat(defects, *gaps)}
        self._solver = casadi.nlpsol("path", "ipopt", program, OPTIONS)
        limits = {
            "lbx": np.r_[np.tile(low, arrival - 1), near, np.tile(least, arrival)],
            "ubx": np.r_[np.tile(high, arrival - 1), far, np.tile(most, arrival)],
            "lbg": np.zeros(defects.numel() + len(gaps)),
            "ubg": np.r_[np.zeros(defects.numel()), np.full(len(gaps), np.inf)],
        }
        self._limits = {name: casadi.DM(values) for name, values in limits.items()}
        self._arrival, self._aim = arrival, (near + far) / 2
        self._middle_inputs = np.tile((least + most) / 2, arrival)

    def inputs(self, start: Floats) -> Floats | None:
        """A row of inputs for each step, or None. The first guess is a line to the target."""
        line = np.linspace(start, self._aim, self._arrival + 1)[1:]
        found = self._solver(x0=np.r_[line.ravel(), self._middle_inputs], p=start, **self._limits)
        if not self._solver.stats()["success"]:
            return None
        return np.asarray(found["x"])[line.size :].reshape(self._arrival, -1)


class Paths(NamedTuple):
    """The starts that have a path, the seconds that each took, and those to build the solvers."""

    found: Bools
    seconds: Floats
    set_up: float


def paths(problem: dc.Problem, starts: Floats) -> Paths:
    """Solve for one start after another."""
    began = time.perf_counter()
    parts = ARRIVALS if problem.objective == "first_hit" else (1,)
    solvers = [Shooting(problem, max(1, round(part * problem.horizon))) for part in parts]
    set_up = time.perf_counter() - began
    found, going = problem.status(starts, 0)
    taken = np.zeros(len(starts))
    for row in np.flatnonzero(going):
        began = time.perf_counter()
        found[row] = any(solver.inputs(starts[row]) is not None for solver in solvers)
        taken[row] = time.perf_counter() - began
    return Paths(found, taken, set_up)


def _one_thread() -> None:
    """Keep CasADi's own BLAS, which is not loaded yet, off the other processes' cores."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


def paths_in_parallel(problem: dc.Problem, starts: Floats, processes: int) -> Paths:
    """`paths`, with an equal part of the starts in each of several fresh processes."""
    jobs = [(problem, part) for part in np.array_split(starts, processes)]
    with multiprocessing.get_context("spawn").Pool(processes, _one_thread) as pool:
        found, taken, set_up = zip(*pool.starmap(paths, jobs, chunksize=1), strict=True)
    return Paths(np.concatenate(found), np.concatenate(taken), max(set_up))
