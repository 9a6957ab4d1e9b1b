"""`--find`, on problems of one step whose probabilities have a closed form."""

import json
import math
from dataclasses import replace

import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import dpcompare as dc
from dpcompare._study import finding
from dpcompare._study.crossing import Crossing, Look
from dpcompare.run import main

FILE = """
horizon = "steps"
beta = 0.9
constants = { limit = 1, gust = 0.2, steps = 1, gain = 1 }
system = { A = 1, B = 1 }
inputs = { lower = ["-limit"], upper = ["limit"] }
noise = { deviations = ["gust"] }
safe = { lower = [-4], upper = [4] }
target = { lower = [-0.5], upper = [0.5] }
"""
LAW = 'controller = { law = ["-gain*x1"] }'


def success(mean, gust=0.2):
    return norm.cdf((0.5 - mean) / gust) - norm.cdf((-0.5 - mean) / gust)


# The furthest from the target's middle that a step may aim.
SLACK = brentq(lambda mean: success(mean) - 0.9, 0, 1)


@pytest.fixture
def command(tmp_path, capsys):
    def command(flags, more=""):
        (path := tmp_path / "cart.toml").write_text(FILE + more)
        status = main([str(path), "--json", *flags.split()])
        out, err = capsys.readouterr()
        return json.loads(out) if status == 0 else (status, err)

    return command


def test_the_least_motor_is_that_of_the_closed_form(command):
    report = command("--find limit=0.5:3 --at 1 --at -2")
    found, exact = report["found"], 2 - SLACK
    assert found["value"] == pytest.approx(exact, rel=0.01)
    assert found["confirmed"]
    assert found["bracket"][0] < exact <= found["bracket"][1] == found["value"]
    assert found["misses"]["settled"]["basis"] == "proof"
    assert report["at"][1]["dp"] == pytest.approx(success(2 - found["value"]), abs=2e-3)
    assert len(found["tried"]) <= 13


def test_a_huge_motor_is_no_second_answer(tmp_path):
    """A few inputs that are spread over a wide range all miss the target."""
    (path := tmp_path / "cart.toml").write_text(FILE)
    with pytest.raises(dc.ProblemError, match="no answer: the states all reach"):
        dc.compare(lambda x: dc.load(path, constants={"limit": x}), at=[2], find={"x": (2, 50)})


def test_a_greatest_value_and_its_saved_run(command, tmp_path):
    flags = f"--find gust=0.01:1 --set limit=1.8 --at 2 --methods dp --out {tmp_path}/run"
    found = command(flags)["found"]
    exact = brentq(lambda gust: success(0.2, gust) - 0.9, 0.01, 1)
    assert 0.99 * exact < found["value"] <= exact
    run = dc.load_run(tmp_path / "run")
    assert run.problem.noise.covariance[0, 0] == pytest.approx(found["value"] ** 2)
    assert f"gust = {found['value']} is the greatest value" in str(run)


def test_a_given_law_has_a_least_and_a_greatest_gain(command):
    flags = "--set limit=9 --at 1 --methods dp --find gain="
    assert command(flags + "0:1", LAW)["found"]["value"] == pytest.approx(1 - SLACK, rel=0.01)
    status, said = command(flags + "0:3", LAW)
    assert status == 2
    assert "more than one answer" in said
    assert "begin to between 0.5 and 1, and they cease to between 1 and 1.5" in said
    # None of the first values lies between the two answers.
    assert "more than one answer" in command(flags + "0:9", LAW)[1]


def test_a_horizon_stays_whole(command):
    found = command("--find steps=1:20 --set limit=0.5 --set gust=0.01 --at 3.2 --methods dp")
    assert found["found"]["bracket"] == [5, 6]
    assert found["problem"]["horizon"] == 6


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--find limit=2:3 --at 2 --inputs 41", "no answer: the states all reach beta at each"),
        ("--find limit=0.1:1 --at 2", "no answer: some state misses beta at each"),
        ("--find limit=1:3 --at 5", "by a proof"),
        ("--find limit=1:3", "give them with --at"),
        ("--find limit=3:1 --at 2", "must run upwards"),
        ("--find limit=3 --at 2", "is not a range"),
        ("--find limit=1:3 --set limit=2 --at 2", "limit twice"),
        ("--find limit=1:3 --find gust=1:2 --at 2", "takes one constant"),
        ("--find gain=1:3 --at 2", "nothing uses the constant gain"),
        ("--set limit", "must have the form"),
    ],
)
def test_no_answer_and_bad_questions(command, flags, message):
    status, said = command(f"{flags} --methods dp")
    assert status == 2
    assert message in said


@pytest.mark.parametrize(("loss", "confirmed"), [(0.01, True), (0.5, False)])
def test_the_full_run_has_the_last_word(tmp_path, monkeypatch, loss, confirmed):
    (path := tmp_path / "cart.toml").write_text(FILE)
    full = finding.run_comparison

    def weaker(problem, *rest):
        return full(replace(problem, system=dc.LinearSystem([[1]], [[1 - loss]])), *rest)

    monkeypatch.setattr(finding, "run_comparison", weaker)
    run = dc.compare(
        lambda limit: dc.load(path, constants={"limit": limit}), "dp", at=[2], find={"a": (1, 3)}
    )
    found = run.report["found"]
    assert found["confirmed"] == confirmed == run.contains([2])
    assert ((1 - loss) * found["value"] >= 2 - SLACK) == confirmed
    assert str(run).startswith("Found" if confirmed else "Not confirmed")


@pytest.mark.parametrize("margin", [lambda x: x, lambda x: x**3, lambda x: math.nan, math.cbrt])
@pytest.mark.parametrize(
    ("low", "edge", "high"), [(-1, 0, 3), (1e-6, 3e-5, 1), (999, 1000.3, 1001)]
)
def test_the_search_closes_in_on_any_shape(margin, low, edge, high):
    search = Crossing(lambda x: Look(x, x >= edge, "proof", margin(x - edge)), low, high, False)
    below, above = search.narrow(*search.scan()[0])
    assert below.value < edge <= above.value
    assert above.value - below.value <= min(0.0026 * edge or 1e-4, 0.01 * (high - low))
    assert len(search.looks) <= 35
