"""Bidomain steps with implicit diffusion and explicit reaction. All matrices are constant."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc as assembly
from petsc4py import PETSc
from ufl.core.expr import Expr

from tricusp.cardiac import forms
from tricusp.cardiac.fitzhugh_nagumo import FitzHughNagumo
from tricusp.problem.protocol import Context
from tricusp.runtime.compiler import compile_form, weights_of
from tricusp.runtime.parallel import IS_ROOT, total
from tricusp.solvers.linear import LinearSolver
from tricusp.solvers.multistep import Scheme
from tricusp.solvers.options import DIRECT_LIMITS, direct, multigrid


class BidomainStepper:
    """Holds `vm` and `w` at each old time level, the newest first, and the present `phi_e`."""

    def __init__(
        self,
        context: Context,
        cell: FitzHughNagumo,
        sigma_i: Expr,
        sigma_e: Expr,
        scheme: Scheme,
        dt: float,
    ) -> None:
        domain, dx = context.domain, context.domain.dx
        space, pairs = domain.space(), domain.space(shape=(2,))
        self._cell, self._scheme, self._dt = cell, scheme, dt
        self.vm = [fem.Function(space) for _ in range(scheme.old_levels)]
        self.w = [fem.Function(space) for _ in range(scheme.old_levels)]
        self.phi_e = fem.Function(space)
        self._owned = space.dofmap.index_map.size_local
        self.unknowns = 2 * space.dofmap.index_map.size_global

        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        rate = context.formulas.constant(scheme.a[0] / dt)
        trial, test = ufl.TrialFunction(pairs), ufl.TestFunction(pairs)
        self._mass = _assembled(u * v * dx)
        self._intracellular = _assembled(forms.conduction(sigma_i, u, v, dx))
        bulk = _grounded(_assembled(forms.conduction(sigma_i + sigma_e, u, v, dx)), 0)
        coupled = _grounded(_assembled(forms.bidomain(trial, test, rate, sigma_i, sigma_e, dx)), 1)
        # These factors serve every step, so they pay on larger meshes than usual.
        is_small = self.unknowns <= 5 * DIRECT_LIMITS[domain.dimension]
        options = direct(positive_definite=True) if is_small else multigrid(positive_definite=True)
        self._coupled = LinearSolver("bidomain", coupled, options, context.petsc)
        self._bulk = LinearSolver("phi_e", bulk, options, context.petsc)
        self._pair, self._pair_load = coupled.createVecs()
        self._nodal, self._load = self._mass.createVecs()
        weights = weights_of(v * dx)
        self._mean_weights = weights / total(weights.sum())

    def start(self) -> None:
        """Copy the initial state to the older levels, and find the phi_e that goes with it."""
        for levels in (self.vm, self.w):
            for older in levels[1:]:
                older.x.array[:] = levels[0].x.array
        self._intracellular.mult(self.vm[0].x.petsc_vec, self._load)
        self._load.scale(-1.0)
        self._bulk.solve(self._load, self.phi_e.x.petsc_vec)
        self._bulk.ksp.reset()
        self._centre_phi_e()
        self._coupled.prepare()

    def step(self, is_first: bool) -> None:
        a, b, dt, owned = self._scheme.a, self._scheme.b, self._dt, self._owned
        vm_load, w_load = np.zeros(owned), np.zeros(owned)
        with np.errstate(all="ignore"):
            for vm, w, a_old, b_old in zip(self.vm, self.w, a[1:], b[1:], strict=True):
                vm_old, w_old = vm.x.array[:owned], w.x.array[:owned]
                vm_rate, w_rate = self._cell.rates(vm_old, w_old)
                vm_load += b_old * vm_rate - a_old / dt * vm_old
                w_load += b_old * w_rate - a_old / dt * w_old
        self._nodal.array[:] = vm_load
        self._mass.mult(self._nodal, self._load)
        self._pair_load.array[0::2] = self._load.array_r
        self._coupled.solve(self._pair_load, self._pair)

        # From a copied history the scheme is an Euler step of dt / a[0]. Stretching that to dt
        # leaves an error of order dt^2, and needs no second matrix.
        stretch = a[0] if is_first else 1.0
        pair = self._pair.array_r
        news = ((self.vm, pair[0::2]), (self.w, w_load * dt / a[0]), ([self.phi_e], pair[1::2]))
        for levels, new in news:
            for older, newer in zip(levels[:0:-1], levels[-2::-1], strict=True):
                older.x.array[:] = newer.x.array
            now = levels[0].x.array[:owned]
            now += stretch * (new - now)
            levels[0].x.scatter_forward()
        self._centre_phi_e()

    def _centre_phi_e(self) -> None:
        self.phi_e.x.scatter_forward()
        self.phi_e.x.array[:] -= total(self._mean_weights @ self.phi_e.x.array)


def _assembled(form: ufl.Form) -> PETSc.Mat:
    matrix = assembly.assemble_matrix(compile_form(form))
    matrix.assemble()
    return matrix


def _grounded(matrix: PETSc.Mat, row: int) -> PETSc.Mat:
    """Fix the free constant in phi_e by doubling one diagonal entry.

    The loads sum to zero, so the solution is zero there and still solves the singular system.
    """
    if IS_ROOT:
        matrix.setValue(row, row, 2 * matrix.getValue(row, row))
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix
