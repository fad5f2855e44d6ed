import pytest

import tricusp  # noqa: F401  (loads MPI, which must come before DOLFINx)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    """No test leaves a results folder in the checkout."""
    monkeypatch.chdir(tmp_path)
