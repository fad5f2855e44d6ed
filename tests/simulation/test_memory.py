import pytest

from simulation import memory
from support import command


@pytest.mark.slow
@pytest.mark.parametrize("case", ["cardiac", "flow", "parabolic"])
@pytest.mark.parametrize(("over", "count"), [("steps", 4000), ("runs", 30)])
def test_memory_is_flat(case, over, count):
    """One PETSc vector lost in each step, or one problem in each run, would be several MB."""
    process = command(memory.__file__, over, case, count, program="python")
    assert process.returncode == 0, process.stderr
    assert float(process.stdout) < 2
