"""Plans in C give Python's inputs, and vouch only for the starts that they were made for."""

from dataclasses import replace

import numpy as np
import pytest

import dpcompare as dc

box = dc.Polytope.box
PUCK = dc.Problem(
    system=dc.LinearSystem(np.eye(2), 0.2 * np.eye(2)),
    inputs=box([-1, -1], [1, 1]),
    noise=dc.Gaussian([0, 0], 4e-4 * np.eye(2)),
    safe=box([-2, -2], [2, 2]),
    target=box([1.2, -0.3], [1.8, 0.3]),
    horizon=6,
    beta=0.9,
)
STARTS = np.array([[0.5, 0.2], [1.7, -0.9], [-0.5, 1.9]])


def assert_same_inputs(code, run, starts):
    for start in starts:
        policy = run.plans.controller(start)
        np.testing.assert_allclose(code.policy([start], 0), policy([start], 0), atol=1e-9)
        for step in range(1, run.problem.horizon):
            sizes = np.geomspace(0.01, 5, 60)[:, None]
            states = start + sizes * np.random.default_rng(step).normal(size=(60, 2))
            np.testing.assert_allclose(code.policy(states, step), policy(states, step), atol=1e-9)


def test_the_plans_of_the_states_with_a_yes(compiled):
    run = dc.compare(PUCK, "plans", effort=0.1, at=STARTS)
    code = compiled(run)
    assert_same_inputs(code, run, STARTS[:2])
    assert code.plan([*STARTS, STARTS[0] + 0.01]).tolist() == [True, True, False, False]
    assert dc.simulate(PUCK, code.policy, STARTS[0], 500).estimate > 0.9
    assert PUCK.inputs.contains(code.policy([[np.nan, 0], [np.inf, -np.inf]], 99)).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"periodic": ["x1"]},
        {"inputs": dc.Inequalities("u1^2 + u2^2 <= 1", 2)},
        {"inputs": dc.Polytope.from_vertices([[-1, -1], [1, -1], [1, 0.5], [-1, 1]])},
    ],
    ids=["periodic", "curved inputs", "slanted inputs"],
)
def test_the_plans_of_any_starts(compiled, changes):
    run = dc.compare(replace(PUCK, **changes), "plans", effort=0.1)
    code = compiled(run, starts=STARTS)
    assert_same_inputs(code, run, STARTS)
    assert code.plan(STARTS).tolist() == [True, True, False]


def test_what_cannot_be_served_is_named(tmp_path):
    run = dc.compare(PUCK, "plans", effort=0.1, at=STARTS[2])
    with pytest.raises(dc.ProblemError, match=r'--at.*"yes"'):
        run.export_c(tmp_path)
    with pytest.raises(dc.LimitError, match="fewer starts"):
        run.export_c(tmp_path, starts=STARTS, max_bytes=100)
    note = run.export_c(tmp_path, starts=STARTS).note
    assert "does not achieve β" in note
    assert "[-0.5, 1.9]" in note
    assert "says yes" not in note
