import pandas as pd
import pytest

from dpcompare import sweep


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(out):
    """Sweep into `out`, by default with Algorithm 1 alone, and return the exit status."""

    def run(flags="", problem="double_integrator", methods="lagrangian"):
        return sweep.main([str(problem), "--out", str(out), "--methods", methods, *flags.split()])

    return run


@pytest.fixture
def table(out):
    return lambda: pd.read_csv(out / "sweep.csv")


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes longer than all else that most tests do."""
    monkeypatch.setattr("dpcompare._report.sweep_plot.NAMES", ("sweep.png",))
    monkeypatch.setattr(
        "dpcompare._report.sweep_plot.write_plots",
        lambda table, problem, methods, folder: (folder / "sweep.png").write_bytes(b""),
    )


@pytest.fixture
def areas():
    """Algorithm 1's areas on the double integrator, by horizon, from separate code."""
    return {1: 3.107370, 2: 2.110496, 3: 1.214220, 4: 0.496936, 5: 0.044678}
