"""Sweeps on a real Dask cluster, which listens on loopback only."""

import logging
import socket
import sys
import time

import numpy as np
import pytest

import dpcompare as dc
from dpcompare import _cluster
from dpcompare._io.problems.load import template
from dpcompare._sweeps.journal import Journal

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("no_plots")


def local_cluster(workers, processes, allowed_failures=3):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=processes,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "allowed_failures": allowed_failures},
        silence_logs=logging.CRITICAL,
    )


def test_a_sweep_that_loses_a_worker_ends_with_every_row_once(run, table, out, areas, tmp_path):
    marker = tmp_path / "died"

    def die_once_in_a_case():
        import os

        from dpcompare._sweeps import cases, runners

        def solve_case(job, case):
            if case.horizon == 3 and not marker.exists():
                marker.touch()
                os._exit(1)
            return cases.solve_case(job, case)

        runners.solve_case = solve_case

    with local_cluster(2, True) as cluster, distributed.Client(cluster) as client:
        client.run(die_once_in_a_case)
        assert run(f"--horizon 1,2,3,4,5 --scheduler {cluster.scheduler_address}") == 0
    assert marker.exists()
    assert (out / "sweep.jsonl").read_text().count('"case"') == 5
    assert table().horizon.tolist() == list(areas)
    assert table().lagrangian_volume.tolist() == pytest.approx(list(areas.values()), abs=1e-5)


def test_only_the_case_that_kills_workers_fails(run, table, out, areas, tmp_path, monkeypatch):
    class Fatal(distributed.WorkerPlugin):
        """Horizon 4 kills any worker that takes it. Dask then fails all that queued there."""

        def setup(self, worker):
            import os

            from dpcompare._sweeps import cases, runners

            def solve_case(job, case):
                if case.horizon == 4:
                    os._exit(1)
                return cases.solve_case(job, case)

            runners.solve_case = solve_case

    with (
        local_cluster(1, True, allowed_failures=0) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(Fatal())
        # The workers started in another folder, so they cannot see these files.
        monkeypatch.chdir(tmp_path)
        text = template("double_integrator").replace("B = [[0.03125], [0.25]]", "")
        text = text.replace("[system]", '[system]\nB = { file = "B.npy" }')
        (tmp_path / "plant.toml").write_text(text)
        np.save("B.npy", [0.03125, 0.25])
        flags = f"--horizon 1,2,3,4,5 --scheduler {cluster.scheduler_address}"
        assert run(flags, problem="plant.toml") == 3

    rows = table().set_index("horizon")
    assert rows.index.tolist() == [1, 2, 3, 4, 5]
    assert (out / "sweep.jsonl").read_text().count('"case"') == 5
    assert "each worker that took this case died" in rows.error[4]
    del areas[4]
    assert rows.lagrangian_volume.drop(4).to_dict() == pytest.approx(areas, abs=1e-5)


def test_a_lost_scheduler_stops_the_sweep_with_its_rows_kept(run, table, capfd, monkeypatch):
    monkeypatch.setattr("dpcompare._sweeps.runners.MAX_SUBMITTED", 1)
    monkeypatch.setattr("dpcompare._cluster.CONNECT_SECONDS", 2)
    record = Journal.record
    with local_cluster(1, processes=False) as cluster:

        def record_and_close(*arguments):
            record(*arguments)
            cluster.close()

        monkeypatch.setattr(Journal, "record", record_and_close)
        assert run(f"--horizon 1,2,3 --scheduler {cluster.scheduler_address}") == 2
    assert "Dask scheduler" in capfd.readouterr().err
    assert table()[["horizon", "status"]].values.tolist() == [[1, "done"]]


def test_without_dask(run, out, capfd, monkeypatch):
    with local_cluster(0, processes=False) as cluster, monkeypatch.context() as patch:
        patch.setitem(sys.modules, "distributed", None)
        assert run(f"--scheduler {cluster.scheduler_address}") == 2
    assert "dpcompare[dask]" in capfd.readouterr().err
    assert not out.exists()


def test_a_scheduler_that_cannot_be_reached(run, out, capfd, monkeypatch):
    monkeypatch.setattr("dpcompare._cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # Bound, so that the port is nobody else's, but not listening.
        ours.bind(("127.0.0.1", 0))
        assert run(f"--scheduler tcp://127.0.0.1:{ours.getsockname()[1]}") == 2
    assert "cannot be reached" in capfd.readouterr().err
    assert not out.exists()


def test_a_sweep_that_loses_every_worker_stops_with_its_rows_kept(run, table, capfd, monkeypatch):
    monkeypatch.setattr("dpcompare._sweeps.runners.MAX_SUBMITTED", 1)
    monkeypatch.setattr(_cluster, "WORKER_SECONDS", 0.3)
    record = Journal.record
    with local_cluster(1, processes=False) as cluster:

        def record_and_lose_the_worker(*arguments):
            record(*arguments)
            cluster.sync(cluster.workers[0].close)

        monkeypatch.setattr(Journal, "record", record_and_lose_the_worker)
        assert run(f"--horizon 1,2,3 --scheduler {cluster.scheduler_address}") != 0
    assert "has had no worker" in capfd.readouterr().err
    assert table()[["horizon", "status"]].values.tolist() == [[1, "done"]]


@pytest.mark.parametrize(
    ("loss", "words"), [("workers", "has had no worker"), ("scheduler", "scheduler is lost")]
)
def test_a_wait_for_a_task_ends_when_the_cluster_is_lost(loss, words, monkeypatch):
    monkeypatch.setattr(_cluster, "WORKER_SECONDS", 0.3)
    monkeypatch.setattr(_cluster, "CHECK_SECONDS", 0.05)
    monkeypatch.setattr(_cluster, "CONNECT_SECONDS", 2)

    def work(cluster):
        with _cluster.connect(cluster.scheduler_address) as client:
            # A task may take longer than any of the limits, and its own error is passed on.
            assert _cluster.result(client.submit(time.sleep, 0.5)) is None
            with pytest.raises(ZeroDivisionError):
                _cluster.wait(client.submit(divmod, 1, 0))
            stuck = client.submit(abs, -1, resources={"what no worker has": 1})
            cluster.sync(cluster.workers[0].close)
            if loss == "scheduler":
                cluster.close()
            _cluster.result(stuck)

    with (
        local_cluster(1, processes=False) as cluster,
        pytest.raises((dc.LimitError, dc.ProblemError), match=words),
    ):
        work(cluster)


def test_constants_vary_on_a_cluster(run, table, tmp_path):
    (path := tmp_path / "line.toml").write_text(
        "horizon = 2\nbeta = 0.9\nconstants = { limit = 1 }\nsystem = { A = 1, B = 'limit' }\n"
        "inputs = { lower = [-1], upper = [1] }\nnoise = { deviations = [0] }\n"
        "safe = { lower = [-9], upper = [9] }\ntarget = { lower = [-1], upper = [1] }"
    )
    with local_cluster(1, False) as cluster:
        assert run(f"--vary limit=1,2 --scheduler {cluster.scheduler_address}", path) == 0
    assert table().lagrangian_volume.tolist() == pytest.approx([6, 10])
