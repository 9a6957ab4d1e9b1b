import dataclasses

import numpy as np
import pytest

import dpcompare as dc
from dpcompare.run import main


@pytest.fixture(scope="session")
def integrator():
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
def everything(integrator):
    """Every method on the double integrator over two steps, with states and trials."""
    problem = dataclasses.replace(integrator, horizon=2)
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
