"""A problem that is written and read again is the same to the last bit."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dpcompare as dc
from dpcompare._io.problems.load import builtin_names
from dpcompare._io.problems.read import problem_from_document
from dpcompare._io.problems.write import problem_to_document, problem_to_json, unwritable_fields
from dpcompare._model.controller import GivenPolicy


@pytest.fixture
def check_round_trip(save, contents):
    def check(problem):
        text = problem_to_json(problem)
        json.loads(text, parse_constant=pytest.fail)  # Strict JSON has no Infinity.
        assert contents(dc.load(save(text, "again.json"))) == contents(problem)

    return check


@pytest.mark.parametrize("name", [*builtin_names(), "cart.toml", "pendulum.toml"])
def test_files(name, format1, check_round_trip):
    check_round_trip(dc.load(format1 / name if "." in name else name))


@pytest.mark.parametrize("seed", range(12))
def test_random_problems(seed, check_round_trip):
    rng = np.random.default_rng(seed)
    n, p = 1 + seed % 3, 1 + seed % 2

    def numbers(*shape):
        return rng.normal(size=shape) * 10.0 ** rng.integers(-9, 9, size=shape)

    root = numbers(n, n)
    families = [stats.gamma(rng.uniform(1, 2), scale=np.pi), stats.poisson(2, -2), stats.norm]
    noises = [
        dc.Gaussian(numbers(n), root @ root.T),
        dc.Samples(numbers(n, n), rng.uniform()),
        dc.Independent(families[:n]),
        dc.Independent([stats.truncnorm(0, np.inf, 0.1)] * n),
    ]
    sets = [
        dc.Polytope(numbers(1, n), numbers(1)),
        dc.Polytope(np.diag(numbers(n)), numbers(n)),
        dc.Polytope.box([-np.inf] * n, [np.inf] * n),
        dc.Polytope.box([-np.inf] * n, numbers(n)),
        dc.Polytope.box([0] * n, [0] * n),
        dc.Polytope.empty(n),
    ]
    first, second = (dc.LinearSystem(numbers(n, n), numbers(n, p)) for _ in range(2))
    problem = dc.Problem(
        system=[first] * 2 + [second] * 3 + [first],
        inputs=dc.Polytope.box(-abs(numbers(p)), abs(numbers(p))),
        noise=noises[seed % 4],
        safe=sets,
        target=sets[seed % 6],
        avoid=sets[: seed % 3],
        horizon=6,
        beta=rng.uniform(),
        state_names=['=a−"b"\n$'] * n,
    )
    check_round_trip(problem)


class Triangle(stats.rv_continuous):
    def _ppf(self, share):
        return np.sqrt(share)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("system", dc.NonlinearSystem(lambda x, u: x + u, 2, 1)),
        ("noise", dc.Independent([stats.norm(), Triangle(a=0, b=1, name="norm")()])),
    ],
)
def test_what_a_file_cannot_hold_is_named_and_can_be_given(field, value, contents):
    problem = replace(dc.load("double_integrator"), **{field: value})
    with pytest.raises(dc.ProblemError, match=f"^{field}"):
        problem_to_document(problem)
    assert unwritable_fields(problem) == [field]
    document = problem_to_document(problem, omit=[field])
    with pytest.raises(dc.ProblemError, match=f"^run.json: {field} is missing"):
        problem_from_document(document, "run.json")
    again = problem_from_document(document, "run.json", **{field: value})
    assert contents(again) == contents(problem)


def test_a_given_law_is_read_and_written_with_its_memory(format1):
    problem = dc.load(format1 / "given.toml")
    again = problem_from_document(problem_to_document(problem), "again")
    for each in (problem, again):
        policy = GivenPolicy(each.given, 1)
        inputs = [policy([level], step)[0] for step, level in enumerate([2, 0.5, 0.5])]
        assert inputs == pytest.approx([-1, -0.4, -0.5])
