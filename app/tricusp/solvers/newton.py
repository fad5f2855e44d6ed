"""Newton's method on a UFL residual, through a SNES whose every solve is checked."""

from collections.abc import Sequence

import ufl
from dolfinx import fem
from dolfinx.fem import petsc as assembly
from petsc4py import PETSc

from tricusp.errors import Diverged
from tricusp.runtime.compiler import compile_form
from tricusp.solvers.options import Options, UserOptions, reason_name

NEWTON: Options = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "bt",
    "snes_rtol": 1e-10,
    "snes_atol": 1e-50,
    # On a fine mesh round-off keeps the residual above rtol; then a tiny full step ends it.
    "snes_stol": 1e-10,
    "snes_max_it": 50,
}


class NewtonSolver:
    """Finds the zero of `residual` in `u`, starting from `u`. UFL derives the Jacobian."""

    def __init__(
        self,
        name: str,
        residual: ufl.Form,
        u: fem.Function,
        conditions: Sequence[fem.DirichletBC],
        defaults: Options,
        user: UserOptions,
    ) -> None:
        self.name = name
        self.u = u
        self._conditions = list(conditions)
        self._user = user
        self._residual = compile_form(residual)
        self._jacobian = compile_form(ufl.derivative(residual, u))
        # SNES keeps its iterate apart from u, which also holds the line search's trials.
        self._iterate = assembly.create_vector(u.function_space)
        self.snes = PETSc.SNES().create(u.function_space.mesh.comm)
        self._equations = _Equations(u, self._residual, self._jacobian, self._conditions)
        self.snes.setFunction(self._equations.residual, assembly.create_vector(u.function_space))
        self.snes.setJacobian(self._equations.jacobian, assembly.create_matrix(self._jacobian))
        user.configure(self.snes, name, {**NEWTON, **defaults})

    def solve(self) -> int:
        """Returns the number of iterations."""
        for condition in self._conditions:
            condition.set(self.u.x.array)
        self.u.x.petsc_vec.copy(self._iterate)
        with self._user.blamed():
            self.snes.solve(None, self._iterate)
        self._equations.take(self._iterate)
        reason, iterations = self.snes.getConvergedReason(), self.snes.getIterationNumber()
        if reason <= 0 or reason == PETSc.SNES.ConvergedReason.CONVERGED_ITS:
            raise Diverged(
                f"Newton's method for {self.name} did not converge in {iterations} iterations "
                f"({reason_name(PETSc.SNES.ConvergedReason, reason)}, residual "
                f"{self.snes.getFunctionNorm():.2g})."
            )
        return int(iterations)


class _Equations:
    """The callbacks. They do not refer to the SNES, which could then never be freed."""

    def __init__(
        self, u: fem.Function, residual: fem.Form, jacobian: fem.Form, bcs: list[fem.DirichletBC]
    ) -> None:
        self._u, self._residual, self._jacobian, self._bcs = u, residual, jacobian, bcs

    def take(self, iterate: PETSc.Vec) -> None:
        iterate.copy(self._u.x.petsc_vec)
        self._u.x.scatter_forward()

    def residual(self, snes: PETSc.SNES, iterate: PETSc.Vec, result: PETSc.Vec) -> None:
        self.take(iterate)
        with result.localForm() as local:
            local.set(0.0)
        assembly.assemble_vector(result, self._residual)
        result.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        # The first iterate meets the boundary values, so the steps need no lifting.
        assembly.set_bc(result, self._bcs, iterate, -1.0)

    def jacobian(self, snes: PETSc.SNES, iterate: PETSc.Vec, matrix: PETSc.Mat, _: object) -> None:
        self.take(iterate)
        matrix.zeroEntries()
        assembly.assemble_matrix(matrix, self._jacobian, bcs=self._bcs)
        matrix.assemble()
