import shutil

import pytest

from experiments.c_controller import COMPILER, CController


@pytest.fixture(scope="session")
def compiler():
    if not shutil.which(COMPILER[0]):
        pytest.skip("there is no C compiler")
    return COMPILER


@pytest.fixture
def compiled(compiler, tmp_path):
    """Export a run, and compile it with every warning as an error."""

    def compiled(run, flags=("-O0",), **options):
        export = run.export_c(tmp_path / "c", **options)
        return CController(export.folder, run.problem.input_set.dimension, flags)

    return compiled
