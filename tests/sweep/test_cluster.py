"""Sweeps on a real Dask cluster, which listens on loopback only."""

import logging
import socket
import sys

import numpy as np
import pytest

from dpcompare._io.problems.load import template
from dpcompare._study.sweeps.journal import Journal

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

        from dpcompare._study.sweeps import cases, runners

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

            from dpcompare._study.sweeps import cases, runners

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
    monkeypatch.setattr("dpcompare._study.sweeps.runners.MAX_SUBMITTED", 1)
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
