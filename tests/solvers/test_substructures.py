"""The factorisation by substructures, against a solution chosen beforehand."""

from support import command

SCRIPT = """
import numpy as np
import tricusp.solvers.substructures as substructures
from petsc4py import PETSc

for side in (1, 2, 9):  # the first leaves ranks without a row, the second without an interior
    line = 2.5 * np.eye(side) - np.eye(side, k=1) - np.eye(side, k=-1)
    dense = np.kron(line, np.eye(side)) + np.kron(np.eye(side), line)
    matrix = PETSc.Mat().createAIJ(dense.shape)
    rows = range(*matrix.getOwnershipRange())
    for row in rows:
        columns = np.flatnonzero(dense[row]).tolist()
        matrix.setValues(row, columns, dense[row, columns])
    matrix.assemble()
    assert substructures.suits(matrix)
    pc = PETSc.PC().createPython(substructures.Substructures(), PETSc.COMM_WORLD)
    pc.setOperators(matrix)
    solution, load = matrix.createVecs()
    chosen = np.cos(np.arange(side**2))
    load.array[:] = (dense @ chosen)[rows.start : rows.stop]
    pc.apply(load, solution)
    assert np.allclose(solution.array, chosen[rows.start : rows.stop], rtol=0, atol=1e-13)
"""


def test_it_solves_on_three_ranks():
    process = command("-c", "import mpi4py.MPI" + SCRIPT, program="python", ranks=3)
    assert process.returncode == 0, process.stderr
