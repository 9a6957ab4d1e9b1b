"""Split solves, on a real cluster of two processes on loopback."""

import dataclasses
import json
import math
import socket

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import dpcompare as dc
from dpcompare import _cluster
from dpcompare._compute.machine import Pool
from dpcompare._methods.dp import distributed
from dpcompare._methods.dp import q_function as q_function
from dpcompare.run import main


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as local:
        yield local


def assert_same(split, local, steps):
    for step in steps:
        assert np.abs(split.values(step) - local.values(step)).max() < 1e-9
    assert local.values().max() > 0.1


@pytest.mark.parametrize("name", ["double_integrator", "robot", "spacecraft"])
def test_split_matches_local(cluster, name):
    problem = dc.load(name)
    settings = {"grid": 14 if name == "spacecraft" else 170, "inputs": 3}
    split = dc.solve_dp(problem, scheduler=cluster.scheduler_address, **settings)
    assert_same(split, dc.solve_dp(problem, **settings), range(problem.horizon + 1))


@pytest.mark.parametrize(("seed", "states"), list(enumerate([1, 2, 2, 2, 2])))
def test_small_blocks_of_awkward_problems(cluster, awkward_problem, monkeypatch, seed, states):
    monkeypatch.setattr(distributed, "LARGEST_BLOCK", 300)
    problem = awkward_problem(seed, states)
    with Client(cluster, set_as_default=False) as client:
        split = dc.solve_dp(problem, 50, 3, scheduler=client)
        assert client.status == "running"
    assert_same(split, dc.solve_dp(problem, 50, 3), range(4))


@pytest.mark.parametrize(
    ("name", "scheme", "changes"),
    [
        ("pendulum", "sharp", {"horizon": 4}),
        ("pendulum", "fast", {"horizon": 4}),
        ("cruise", "sharp", {"horizon": 3}),
        ("delivery", "sharp", {"horizon": 6}),
        ("parking", "fast", {"horizon": math.inf, "noise": dc.Gaussian([0, 0], 200 * np.eye(2))}),
        ("double_integrator", "sharp", {"noise": dc.VaryingGaussian([0, 0], [0.01, "0.1*x1"])}),
    ],
)
def test_every_kind_of_problem_splits(cluster, name, scheme, changes):
    problem = dataclasses.replace(dc.load(name), **changes)
    split = dc.solve_dp(problem, 20, 3, scheme, scheduler=cluster.scheduler_address)
    local = dc.solve_dp(problem, 20, 3, scheme)
    assert np.abs(split.values() - local.values()).max() < 1e-6
    assert local.values().max() > 0.1


@pytest.mark.parametrize("name", ["double_integrator", "pendulum"])
def test_blocks_of_one_row_past_a_wall_give_the_same_scores(name):
    dp = dc.solve_dp(dataclasses.replace(dc.load(name), horizon=3), 12, 3, "sharp")
    stage, values = dp._stages[0], dp._steps.values
    for part in stage.grid.blocks(3):
        block = stage.block(part, stage.window_of(part))
        block.apply(block.cut(values[1]), Pool(), results := block.room())
        assert results[0][0] == pytest.approx(values[0][0][stage.grid.slices(part)], abs=1e-4)


def test_a_block_fetches_only_what_it_can_reach(integrator):
    stage = dc.solve_dp(integrator(1e-4), grid=400)._stages[0]
    for part in stage.grid.blocks(400 * 50):
        assert stage.block(part, stage.window_of(part)).source.size < 400 * 400 / 4


def test_a_result_too_large_for_memory_goes_to_disk(cluster, integrator, monkeypatch):
    monkeypatch.setattr(distributed, "available_bytes", lambda: 0)
    monkeypatch.setattr(q_function, "NODES_FROM_DISK", 1000)
    split = dc.solve_dp(integrator(), 90, keep=False, scheduler=cluster.scheduler_address)
    local, points = dc.solve_dp(integrator(), 90), np.random.default_rng(0).uniform(-2, 2, (900, 2))
    assert isinstance(split._steps.values[1], np.memmap)
    assert split.value(points) == pytest.approx(local.value(points), abs=1e-9)
    assert split.volume == pytest.approx(local.volume)


def test_an_error_on_a_worker_reaches_the_caller(cluster, integrator):
    def step(x, u):
        return np.where(np.abs(x - [0.0125, 0.0125]).max(axis=1, keepdims=True) < 1e-9, np.nan, x)

    problem = integrator(system=dc.NonlinearSystem(step, states=2, inputs=1))
    with pytest.raises(dc.ProblemError, match="NaN"):
        dc.solve_dp(problem, 80, keep=False, scheduler=cluster.scheduler_address)


def test_a_scheduler_that_is_not_there(integrator, monkeypatch):
    monkeypatch.setattr(_cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(dc.ProblemError, match="cannot be reached"):
            dc.solve_dp(integrator(), scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    with pytest.raises(dc.ProblemError, match="must be an address"):
        dc.solve_dp(integrator(), scheduler="")


def test_the_command_takes_a_scheduler(cluster, capsys):
    assert main(["double_integrator", "--json", "--scheduler", cluster.scheduler_address]) == 0
    assert json.loads(capsys.readouterr().out)["dp"]["volume"] == pytest.approx(2.410, abs=0.003)


def test_a_solve_survives_a_lost_worker(cluster, integrator):
    killed = []

    def kill_one(share):
        if share > 0.5 and not killed:
            killed.append(next(iter(cluster.workers.values())).pid)
            psutil.Process(killed[0]).kill()

    split = dc.solve_dp(integrator(), 100, scheduler=cluster.scheduler_address, progress=kill_one)
    assert killed
    assert_same(split, dc.solve_dp(integrator(), 100), range(6))
