import os

import pytest

# Some tests compare runs to the last bit, which threaded BLAS and MUMPS do not repeat.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tricusp  # noqa: F401  (loads MPI, which must come before DOLFINx)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    """No test leaves a results folder in the checkout."""
    monkeypatch.chdir(tmp_path)
