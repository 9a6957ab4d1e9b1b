"""Tasks in temporal logic: the automaton against a direct reading, and runs that follow it."""

import dataclasses
import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dpcompare as dc
from dpcompare._model.goal.automaton import transitions
from dpcompare._model.goal.rules import LOST, WON
from dpcompare._model.goal.task import parse_task
from dpcompare._model.modes import ModeMemory

box = dc.Polytope.box
REGIONS = {"a": box([1], [2]), "b": box([3], [4]), "c": box([-2], [-1])}


def line(task, horizon=math.inf, **changes):
    """x⁺ = x + u on [−5, 5], with no noise."""
    fields = {"task": task, "regions": REGIONS, "horizon": horizon, "beta": 0.5} | changes
    noise = dc.Gaussian([0], [[0]])
    return dc.Problem(dc.LinearSystem(1, 1), box([-9], [9]), noise, box([-5], [5]), None, **fields)


def random_task(rng, depth, negated=False):
    """A text, and whether a finite trace shows it from position k (or, if negated, refutes it)."""
    kinds = "r" if depth == 0 else "!&|X" if negated else "!&|XFUU"
    kind = rng.choice(list(kinds))
    if kind == "r":
        name = rng.choice(list("abc"))
        return name, lambda trace, k: k < len(trace) and (name in trace[k]) != negated
    (p, left), (q, right) = (random_task(rng, depth - 1, negated != (kind == "!")) for _ in "pq")
    both, either = (any, all) if negated else (all, any)
    return {
        "!": (f"!({p})", left),
        "&": (f"({p}) & ({q})", lambda t, k: both([left(t, k), right(t, k)])),
        "|": (f"({p}) | ({q})", lambda t, k: either([left(t, k), right(t, k)])),
        "X": (f"X ({p})", lambda t, k: left(t, k + 1)),
        "F": (f"F ({p})", lambda t, k: any(left(t, j) for j in range(k, len(t)))),
        "U": (
            f"({p}) U ({q})",
            lambda t, k: any(
                right(t, j) and all(left(t, i) for i in range(k, j)) for j in range(k, len(t))
            ),
        ),
    }[kind]


def test_the_automaton_agrees_with_a_direct_reading():
    """A task is done once every way to go on shows it. Here three more states are enough."""
    rng, outcomes = np.random.default_rng(0), set()
    letters = [set(each) for size in range(4) for each in itertools.combinations("abc", size)]

    def is_sure(trace, more=3):
        return shows(trace, 0) or (
            more > 0 and all(is_sure([*trace, c], more - 1) for c in letters)
        )

    for _ in range(150):
        text, shows = random_task(rng, rng.integers(1, 5))
        task, names = parse_task(text, "abc")
        table = transitions(task, len(names))
        for _ in range(12):
            trace, mode = [{n for n in "abc" if rng.random() < 0.45} for _ in range(7)], 0
            for step, letter in enumerate(trace):
                if mode >= 0:
                    mode = table[mode, sum(1 << i for i, n in enumerate(names) if n in letter)]
                assert (mode == WON) == is_sure(trace[: step + 1]), (text, trace, step)
            outcomes.add(min(mode, 0))
    assert outcomes == {0, WON, LOST}


@pytest.mark.parametrize("idle", ["X true", "X X true", "X (b | !b)", "(X X b | F !b)", "F X true"])
def test_a_task_is_done_once_nothing_can_undo_it(idle):
    problem = line(f"F (a & {idle})", horizon=1)
    assert dc.simulate(problem, lambda points, step: [1.5], [0], runs=1).successes == 1
    assert dc.simulate(problem, lambda points, step: [0.5], [0], runs=1).successes == 0


@pytest.mark.parametrize(
    ("text", "modes"),
    [
        ("F a", 1),
        ("F F (a | a & b)", 1),
        ("F a | (b U a)", 1),
        ("F (a & (!b U c))", 2),
        ("F (a & F (b & F c))", 3),
        ("F a & F b & F c", 7),
        ("X X a", 3),
        ("F (a & X X b)", 4),
    ],
)
def test_the_automaton_is_the_smallest(text, modes):
    assert line(text).goal.modes == modes


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("a | b & c", "a | (b & c)"),
        ("a & b U c", "a & (b U c)"),
        ("!a U b U c", "(!a) U (b U c)"),
        ("F a & b", "(F a) & b"),
        ("<>(a&&~b)||c", "F (a & !b) | c"),
        ("true U !!a", "F a"),
    ],
)
def test_grouping_and_spellings(text, same):
    assert parse_task(text, "abc") == parse_task(same, "abc")


def test_a_task_that_cannot_be_done_is_lost_at_once():
    assert (line("F (a & !a)").goal.rule(0).table == LOST).all()


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        *(
            (t, dc.ProblemError, "not co-safe")
            for t in ("G a", "!F a", "!(a U b)", "GF a", "a W b")
        ),
        ("F aa", dc.ProblemError, "'aa' is not a known region; did you mean 'a'"),
        ("Fa", dc.ProblemError, "put a space"),
        ("a -> F b", dc.ProblemError, r"write a -> b as !a \| b"),
        ("F (a", dc.ProblemError, "found its end"),
        ("", dc.ProblemError, "expected a region"),
        ("a b", dc.ProblemError, "found 'b' at character 3"),
        ("F (a & " + "X " * 7 + "b)", dc.LimitError, "needs 128 modes, past the limit of 64"),
        ("F (a & " + "X " * 30 + "b)", dc.LimitError, "task is too large"),
        ("(" * 99 + "a" + ")" * 99, dc.LimitError, "levels of nesting"),
    ],
)
def test_refused_tasks(text, error, message):
    with pytest.raises(error, match=message):
        line(text)


def test_eventually_is_first_hit():
    task = line("F a", 3, avoid=[box([1.5], [1.6])])
    first_hit = dataclasses.replace(
        task, task=None, regions=None, target=REGIONS["a"], objective="first_hit"
    )
    points = np.linspace(-6, 6, 241)[:, None]
    for step in range(4):
        assert_array_equal(task.status(points, step), first_hit.status(points, step))


def follow(problem, path, **options):
    def policy(points, step):
        return path[min(step + 1, len(path) - 1)] - points

    return dc.simulate(problem, policy, path[:1], runs=2, **options)


@pytest.mark.parametrize(
    ("path", "modes"),
    [
        ([0, 1.5, 0, -1.5], [0, 1, 1, WON]),
        ([1.5, -1.5], [1, WON]),
        ([1.5, 3.5, -1.5, 1.5, -1.5], [1, 0, 0, 1, WON]),
        ([1.5, 6, -1.5], [1, LOST]),
    ],
)
def test_runs_follow_the_task(path, modes):
    found = follow(line("F (a & (!b U c))"), path)
    assert found.modes.tolist() == [modes] * 2
    assert found.estimate == (modes[-1] == WON)
    assert_array_equal(found.trajectories[0, :, 0], path[: len(modes)])


def test_the_deadline_ends_a_task():
    path = [0, 1.5, 0, -1.5]
    assert [follow(line("F (a & F c)", n), path).estimate for n in (2, 3, 5)] == [0, 1, 1]


def test_an_unfinished_run_is_no_success():
    found = follow(line("F a"), [0.0], max_steps=30)
    assert (found.successes, found.unfinished, found.trajectories.shape) == (0, 2, (2, 31, 1))
    assert found.interval == (0, 1)


def test_a_policy_that_keeps_its_own_modes_does_as_well_as_one_that_is_told():
    problem = dataclasses.replace(line("F (a & (!b U c))", 6), noise=dc.Gaussian([0], [[1]]))
    memory = ModeMemory(problem)

    def told(points, step, modes=None):
        return np.where(memory.modes(points, step, modes) == 0, 1.5, -1.5)[:, None] - points

    first, second = (
        dc.simulate(problem, policy, [0], runs=500)
        for policy in (told, lambda points, step: told(points, step))
    )
    assert 0.3 < first.estimate == second.estimate < 0.9


def test_memory_of_modes():
    memory = ModeMemory(line("X X a"))
    here = np.zeros((2, 1))
    assert [memory.modes(here, step)[0] for step in (0, 1, 1, 0)] == [1, 2, 2, 1]
    for points, step in ((here, 2), (here[:1], 1)):
        with pytest.raises(dc.ProblemError, match="at every step from 0"):
            memory.modes(points, step)
    for wrong in (3, -1, 0.5, [0, 0, 0]):
        with pytest.raises(dc.ProblemError, match="from 0 to 2"):
            memory.modes(here, 0, wrong)
