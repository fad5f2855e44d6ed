"""Speed peer: the Niederer slab with stock fenicsx-beat.

Usage: niederer_beat.py DX STEPS monodomain|bidomain
"""

import logging
import sys
import time
from pathlib import Path

from mpi4py import MPI  # isort: skip  (loads MPI before DOLFINx needs it)
import beat
import dolfinx
import gotranx
import numpy as np
import structlog
import ufl

DT, CHI, CAPACITANCE = 0.05, 140.0, 0.01  # ms, 1/mm, uF/mm^2
INTRA, EXTRA = np.array([0.17, 0.019, 0.019]), np.array([0.62, 0.24, 0.24])
MODEL = "cli/templates/niederer_benchmark/tentusscher_panfilov_2006_epi_cell.ode"

structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
dx, steps, kind = float(sys.argv[1]), int(sys.argv[2]), sys.argv[3]

cell = {}
ode = gotranx.load_ode(Path(beat.__file__).parent / MODEL)
scheme = gotranx.schemes.Scheme.generalized_rush_larsen
exec(gotranx.cli.gotran2py.get_code(ode, scheme=[scheme]), cell)

mesh = beat.geometry.get_3D_slab_geometry(comm=MPI.COMM_WORLD, Lx=20.0, Ly=7.0, Lz=3.0, dx=dx).mesh
t = dolfinx.fem.Constant(mesh, 0.0)
corner = dolfinx.mesh.locate_entities(mesh, 3, lambda x: (x <= 1.5 + 1e-9).all(axis=0))
stimulus = beat.stimulation.define_stimulus(
    mesh=mesh,
    chi=1400 * beat.units.ureg("cm**-1"),
    time=t,
    subdomain_data=dolfinx.mesh.meshtags(mesh, 3, corner, np.ones(len(corner), np.int32)),
    marker=1,
    mesh_unit="mm",
    amplitude=50000.0,
)


def tensor(sigma: np.ndarray) -> ufl.core.expr.Expr:
    return ufl.as_matrix(np.diag(sigma / CHI).tolist())


common = {"time": t, "mesh": mesh, "I_s": stimulus, "C_m": CAPACITANCE}
if kind == "monodomain":
    cg = {"petsc_options": {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-8}}
    tissue = beat.MonodomainModel(M=tensor(INTRA * EXTRA / (INTRA + EXTRA)), params=cg, **common)
    vm = tissue.state
else:
    tissue = beat.BidomainModel(M_i=tensor(INTRA), M_e=tensor(EXTRA), **common)
    vm = tissue.v

states = cell["init_state_values"]()
cells = beat.odesolver.DolfinODESolver(
    v_ode=dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1))),
    v_pde=vm,
    fun=cell["generalized_rush_larsen"],
    init_states=states,
    parameters=cell["init_parameter_values"](stim_amplitude=0.0),
    num_states=len(states),
    v_index=cell["state_index"]("V"),
)
solver = beat.MonodomainSplittingSolver(pde=tissue, ode=cells)
solver.step((0.0, DT))  # factorises before the clock starts

start = time.perf_counter()
for n in range(1, steps + 1):
    solver.step((n * DT, (n + 1) * DT))
seconds = (time.perf_counter() - start) / steps
mean = dolfinx.fem.assemble_scalar(dolfinx.fem.form(vm * ufl.dx)) / (20 * 7 * 3)
print("mean_vm", mean, "seconds_per_step", seconds)
