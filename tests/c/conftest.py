import shutil

import pytest

from experiments.c_controller import COMPILER, CController


@pytest.fixture(scope="session")
def compiler():
    if not shutil.which(COMPILER[0]):
        pytest.skip("there is no C compiler")
    return COMPILER


@pytest.fixture
def few_starts(monkeypatch):
    """Make the export's own check brief."""
    monkeypatch.setattr("dpcompare._study.exporting.STARTS", 40)
    monkeypatch.setattr("dpcompare._study.exporting.TRIED_BY_RUNS", 10)


@pytest.fixture(scope="session")
def as_released():
    """Make a run like one that was saved before there were calm controllers."""

    def as_released(run):
        del run._result.report["handover"]
        return run

    return as_released


@pytest.fixture
def compiled(compiler, tmp_path):
    """Export a run, and compile it with every warning as an error. Its self-test must pass."""

    made = []

    def compiled(run, flags=("-O0",), **options):
        # A library is loaded only once from a path.
        export = run.export_c(tmp_path / ("c" + "c" * len(made)), **options)
        made.append(CController(export.folder, run.problem.input_set.dimension, flags))
        assert made[-1].selftest() == 0
        return made[-1]

    return compiled
