import dataclasses

import numpy as np
import pytest

import dpcompare as dc
from dpcompare.run import main


@pytest.fixture(scope="session")
def integrator():
    """The double integrator with some fields changed. `variance` sets Σ = variance · I."""
    problem = dc.load("double_integrator")

    def make(variance=None, **changes):
        if variance is not None:
            changes["noise"] = dc.Gaussian([0, 0], variance * np.eye(2))
        return dataclasses.replace(problem, **changes)

    return make


@pytest.fixture(scope="session")
def scalar():
    """x⁺ = a·x + u + w on [−1, 1], with |u| ≤ `push`."""

    def make(a=1.0, push=0.1, deviation=0.2, **changes):
        fields = {
            "system": dc.LinearSystem([[a]], [[1]]),
            "inputs": dc.Polytope.box([-push], [push]),
            "noise": dc.Gaussian([0], [[deviation**2]]),
            "safe": dc.Polytope.box([-1], [1]),
            "target": dc.Polytope.box([-1], [1]),
            "horizon": 1,
            "beta": 0.8,
        }
        return dc.Problem(**fields | changes)

    return make


@pytest.fixture(scope="session")
def reference_values():
    """States of the double integrator, and V[0] there for three horizons, good to 2e-4."""
    states = np.array([(0.8, 0), (0, 0.7), (-0.5, 0.8), (-0.95, 0), (0.4, 0.4), (1, -1)])
    return states, {
        1: np.array([0.9980, 1.0000, 0.9993, 0.7738, 1.0000, 0.6380]),
        3: np.array([0.9544, 0.9987, 0.9844, 0.5845, 0.9946, 0.5071]),
        5: np.array([0.9031, 0.8613, 0.9660, 0.5180, 0.8293, 0.4659]),
    }


@pytest.fixture(scope="session")
def awkward_problem():
    """A seeded problem with slanted sets, any sign and rank of A, and any kind of Gaussian."""

    def make(seed, states=2):
        rng = np.random.default_rng(seed)
        A = np.eye(states) + rng.normal(size=(states, states)) * rng.choice([0.2, 0.5])
        A = [A, np.triu(A), -np.triu(A), A * (np.arange(states) > 0)][seed % 4]
        factor = rng.normal(size=(states, states)) if seed % 3 else np.eye(states)
        factor *= rng.choice([0.1, 0.25])
        if seed % 5 == 4:
            factor[:, 0] = 0

        def polytope(size, centre):
            box = dc.Polytope.box(centre - size, centre + size * rng.uniform(0.6, 1, states))
            normal = rng.normal(size=(1, states))
            return box.intersect(
                dc.Polytope(normal, normal @ centre + size * abs(normal).sum() / 2)
            )

        inputs = dc.Polytope.from_vertices(rng.normal(size=(4, 2)) * 0.3)
        if seed % 2:
            inputs = dc.Polytope.box([-0.3], [0.2])
        return dc.Problem(
            system=dc.LinearSystem(A, rng.normal(size=(states, inputs.dimension)) * 0.4),
            inputs=inputs,
            noise=dc.Gaussian(rng.normal(size=states) * 0.05, factor @ factor.T),
            safe=polytope(1.0, np.zeros(states)),
            target=polytope(0.7, rng.normal(size=states) * 0.2),
            horizon=3,
            beta=0.7,
            avoid=[polytope(0.15, rng.normal(size=states) * 0.4)] if rng.random() < 0.5 else [],
            objective=str(rng.choice(["terminal", "first_hit"])),
        )

    return make


@pytest.fixture(scope="session")
def double_integrator():
    return dc.load("double_integrator")


@pytest.fixture(scope="session")
def line():
    """One step of x + u + w, whose value is Φ((1.5 − |x|)/0.1) near the edge of its set."""
    return dc.Problem(
        system=dc.LinearSystem([[1]], [[1]]),
        inputs=dc.Polytope.box([-0.5], [0.5]),
        noise=dc.Gaussian([0], [[0.01]]),
        safe=dc.Polytope.box([-2], [2]),
        target=dc.Polytope.box([-1], [1]),
        horizon=1,
        beta=0.8,
    )


@pytest.fixture(scope="session")
def cube():
    """One step with no control and no noise: the set is the target, [−1, 1] × [−2, 2] × [3, 6]."""
    return dc.Problem(
        system=dc.LinearSystem(np.eye(3), np.zeros((3, 1))),
        inputs=dc.Polytope.box([-1], [1]),
        noise=dc.Gaussian(np.zeros(3), np.zeros((3, 3))),
        safe=dc.Polytope.box([-4, -4, 0], [4, 4, 8]),
        target=dc.Polytope.box([-1, -2, 3], [1, 2, 6]),
        horizon=1,
        beta=0.8,
        state_names=["east", "north", "up"],
        state_units=["m", "km", "ft"],
    )


@pytest.fixture(scope="session")
def everything(double_integrator):
    """Every method on the double integrator over two steps, with states and trials."""
    problem = dataclasses.replace(double_integrator, horizon=2)
    states = [[0, 0], [0.9, 0.9], [3, 0]]
    return dc.compare(problem, "all", grid=41, at=states, runs=200)


@pytest.fixture
def command(capsys):
    """Run the command line in this process: its status, standard output and standard error."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def _no_progress_on_a_slow_machine(monkeypatch):
    monkeypatch.setattr("dpcompare._cli.progress.LOG_TIMING", (3600, 3600))


@pytest.fixture(scope="session")
def many_states():
    """An automatic run on nine states. All shrink but the fifth, so the set is |x5| < 0.6."""
    names = [f"x{i}" for i in range(1, 10)]
    step = ["x5 + 0.1*u" if name == "x5" else f"0.2*sin({name})" for name in names]
    problem = dc.Problem(
        system=dc.NonlinearSystem.from_expressions(names, ["u"], step=step),
        inputs=dc.Polytope.box([-1], [1]),
        noise=dc.Gaussian(np.zeros(9), 1e-6 * np.eye(9)),
        safe=dc.Polytope.box([-1] * 9, [1] * 9),
        target=dc.Polytope.box([-0.3] * 9, [0.3] * 9),
        horizon=3,
        beta=0.9,
    )
    return dc.compare(problem, effort=0.1, at=np.outer([0.5, 0.8], np.eye(9)[4]))


@pytest.fixture(scope="session")
def beside_a_grid():
    """An automatic run that makes plans, and can afford a coarse grid too."""
    problem = dataclasses.replace(dc.load("cart_pole"), horizon=10)
    with pytest.MonkeyPatch.context() as patch:  # A problem that truly needs plans takes longer.
        patch.setattr("dpcompare._study.automatic.FINE_POINTS", 1000)
        return dc.compare(problem, effort=0.1, at=[[0, 0, 0.05, 0], [0, 0, 0.2, 1.5]])
