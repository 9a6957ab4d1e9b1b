"""The compiled simulator, beside loops that are written for one model each."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd

import dpcompare as dc
from dpcompare._model.controller import GivenPolicy

from .measure import hardware, side_by_side
from .output import write_table

# Those that dpcompare finds it needs to integrate the magnet's flow over a sample time.
RUNGE_KUTTA_STEPS = 32
# The NumPy simulator gets this share of the runs.
FEWER = 10


def pendulum() -> dc.Problem:
    """An inverted pendulum under a law that saturates."""
    step = ["x1 + 0.05*x2", "x2 + 0.05*(9.81*sin(x1) + 6*u1)"]
    return dc.Problem(
        system=dc.NonlinearSystem.from_expressions(2, 1, step=step),
        controller={"law": ["-3*x1 - 0.8*x2"]},
        inputs=dc.Polytope.box([-1], [1]),
        noise=dc.Gaussian([0, 0], np.diag([0.005, 0.04]) ** 2),
        safe=dc.Polytope.box([-1, -3], [1, 3]),
        target=None,
        horizon=60,
        beta=0.99,
    )


def magnet() -> dc.Problem:
    """An electromagnet that must hold a steel ball 7 mm below it."""
    flow = ["x2", "9.81 - 6.53e-5*u1^2/(2*0.068*x1^2)"]
    return dc.Problem(
        system=dc.NonlinearSystem.from_expressions(2, 1, flow=flow, sample_time=0.004),
        controller={"law": ["1 + 200*(x1 - 0.007) + 2*x2"]},
        inputs=dc.Polytope.box([0], [2]),
        noise=dc.Gaussian([0, 0], np.diag([1e-5, 0.004]) ** 2),
        safe=dc.Polytope.box([0.002, -0.4], [0.014, 0.4]),
        target=dc.Polytope.box([0.006, -0.05], [0.008, 0.05]),
        horizon=50,
        beta=0.99,
    )


@numba.njit(fastmath=True)  # type: ignore[untyped-decorator]
def pendulum_loop(start: Any, runs: int, rng: Any) -> int:
    """The successes among runs of `pendulum`."""
    successes = 0
    for _ in range(runs):
        angle, rate = start
        for _ in range(60):
            torque = min(max(-3 * angle - 0.8 * rate, -1.0), 1.0)
            push = 0.05 * (9.81 * math.sin(angle) + 6 * torque)
            angle += 0.05 * rate + 0.005 * rng.standard_normal()
            rate += push + 0.04 * rng.standard_normal()
            if abs(angle) > 1 or abs(rate) > 3:
                break
        else:
            successes += 1
    return successes


@numba.njit(fastmath=True)  # type: ignore[untyped-decorator]
def magnet_loop(start: Any, runs: int, rng: Any) -> int:
    """The successes among runs of `magnet`."""
    successes, h = 0, 0.004 / RUNGE_KUTTA_STEPS
    for _ in range(runs):
        gap, speed = start
        for _ in range(50):
            current = min(max(1 + 200 * (gap - 0.007) + 2 * speed, 0.0), 2.0)
            pull = 6.53e-5 * current**2 / (2 * 0.068)
            for _ in range(RUNGE_KUTTA_STEPS):
                a1 = 9.81 - pull / gap**2
                a2 = 9.81 - pull / (gap + h / 2 * speed) ** 2
                a3 = 9.81 - pull / (gap + h / 2 * (speed + h / 2 * a1)) ** 2
                a4 = 9.81 - pull / (gap + h * (speed + h / 2 * a2)) ** 2
                gap += h * (speed + h / 6 * (a1 + a2 + a3))
                speed += h / 6 * (a1 + a4 + 2 * (a2 + a3))
            gap += 1e-5 * rng.standard_normal()
            speed += 0.004 * rng.standard_normal()
            if not (0.002 <= gap <= 0.014 and abs(speed) <= 0.4):
                break
        else:
            successes += 0.006 <= gap <= 0.008 and abs(speed) <= 0.05
    return successes


def simulation(out: Path) -> None:
    """Time each model from a state where nearly all runs go all the way."""
    assert f"{RUNGE_KUTTA_STEPS} Runge-Kutta" in magnet().system_at(0).reading
    rows = [
        measure("Pendulum", pendulum(), pendulum_loop, [(0.0, 0.0), (0.55, 0.3)], 500_000),
        measure("Magnet", magnet(), magnet_loop, [(0.007, 0.0), (0.0115, 0.1)], 50_000),
    ]
    write_table(
        pd.DataFrame(rows),
        out / "benchmark_simulation",
        "Simulation, in millions of steps per second",
        "Ours is a whole warm call of `simulate`. The loop is Numba's, on one thread, with fast "
        "mathematics and NumPy's generator. It has the model and the law written inside it, and "
        f"integrates the magnet in the same {RUNGE_KUTTA_STEPS} Runge-Kutta steps. NumPy is "
        "`simulate` with the law hidden in a Python function. The successes are from a second "
        "state, near the edge of the set.",
        f"{hardware()}.",
    )


def measure(
    name: str,
    problem: dc.Problem,
    loop: Callable[..., int],
    starts: list[tuple[float, float]],
    runs: int,
) -> dict[str, object]:
    """One row of the table."""
    (middle, edge), rng, law = starts, np.random.default_rng(0), problem.given
    assert law is not None

    def hidden(points: Any, step: int) -> Any:
        return GivenPolicy(law, 2)(points, step)

    jobs: list[Callable[[], object]] = [
        partial(dc.simulate, problem, hidden, middle, runs // FEWER),
        partial(loop, middle, runs, rng),
        *(partial(dc.simulate, problem, None, middle, runs, threads=n) for n in (1, 2)),
    ]
    plain, theirs, one, two = runs * problem.horizon / 1e6 / np.array(side_by_side(jobs, rounds=3))
    return {
        "Model": name,
        "NumPy": plain / FEWER,
        "Loop": theirs,
        "Ours, 1 thread": one,
        "Ours, 2 threads": two,
        "Times the loop": two / theirs,
        "Success in the loop": f"{loop(edge, runs, rng) / runs:.3f}",
        "In ours": f"{dc.simulate(problem, None, edge, runs).estimate:.3f}",
    }
