"""The nonlinear system of backward Euler and implicit Gear, through a safeguarded SNES."""

import math

import numpy as np
from petsc4py import PETSc

from tricusp.cardiac.stepping.diffusion import Diffusion, Load
from tricusp.cardiac.stepping.reaction import Reaction
from tricusp.cardiac.stepping.system import System
from tricusp.errors import Diverged
from tricusp.runtime.parallel import largest

# The errors allowed in vm, relative to the upstroke: as a rule, and where a rate jumps, as
# Mitchell-Schaeffer's does, so that no exact solution need exist.
ACCURACY, _ACCURACY_AT_A_JUMP = 1e-10, 1e-6
_ROUNDS, _DESCENTS = 40, 25


class ImplicitSolver:
    """Finds vm = G(vm), where G is a diffusion solve with the reaction taken at vm.

    Written so, the system is well conditioned on any mesh, and needs only constant matrices.
    A long step makes it lose monotonicity, and Newton's method may then stall. But vm - G(vm) is
    the preconditioned gradient of an energy, so short steps against it lead to where Newton's
    method converges.
    """

    def __init__(self, system: System, diffusion: Diffusion, reaction: Reaction, h: float) -> None:
        self._user = system.petsc
        self._equations = equations = _Equations(system, diffusion, reaction, h)
        mass = system.operators.mass.matrix
        self._iterate, self._residual = mass.createVecs()
        self._scale = system.upstroke * math.sqrt(system.grid.global_nodes)
        jacobian = PETSc.Mat().createPython(mass.getSizes(), equations, comm=mass.comm)
        jacobian.setUp()
        self._snes = PETSc.SNES().create(mass.comm)
        self._snes.setFunction(equations.residual, self._residual.duplicate())
        self._snes.setJacobian(equations.linearise, jacobian)
        options = {
            "snes_linesearch_type": "bt",
            "snes_atol": ACCURACY * self._scale,
            "snes_rtol": 0,
            "snes_stol": 0,
            "snes_max_it": 12,
            "ksp_type": "gmres",
            "ksp_rtol": 1e-4,
            "ksp_max_it": 90,
            "pc_type": "none",
        }
        system.petsc.configure(self._snes, "reaction", options)

    def solve(self, known: np.ndarray, load: Load, source: Load, states: np.ndarray) -> None:
        """`states` hold a guess, and then the solution; phi_e is solved for in place."""
        equations, iterate, residual = self._equations, self._iterate, self._residual
        equations.pose(known, load, source, states)
        safe = states[0].copy()
        for _ in range(_ROUNDS):
            iterate.array[:] = safe
            with self._user.blamed():
                self._snes.solve(None, iterate)
            equations.residual(self._snes, iterate, residual)
            reason, size = self._snes.getConvergedReason(), residual.norm()
            has_converged = reason > 0 and reason != PETSc.SNES.ConvergedReason.CONVERGED_ITS
            if has_converged or size <= _ACCURACY_AT_A_JUMP * self._scale:
                return
            for _ in range(_DESCENTS):
                iterate.array[:] = safe
                equations.residual(self._snes, iterate, residual)
                safe -= residual.array_r / equations.steepest()
            if not math.isfinite(residual.norm()):
                break
        raise Diverged("Newton's method for the implicit step did not converge.")


class _Equations:
    """The callbacks. They do not refer to the SNES, which could then never be freed."""

    def __init__(self, system: System, diffusion: Diffusion, reaction: Reaction, h: float) -> None:
        self._diffusion, self._reaction, self._h = diffusion, reaction, h
        self._phi_e = system.owned(system.phi_e)

    def pose(self, known: np.ndarray, load: Load, source: Load, states: np.ndarray) -> None:
        self._known, self._load, self._source, self._states = known, load, source, states

    def residual(self, snes: PETSc.SNES, vm: PETSc.Vec, result: PETSc.Vec) -> None:
        states, known, load = self._states, self._known[0], self._load
        states[0] = vm.array_r
        self._reaction.settle(states, self._known, self._h)
        gain = self._h * self._reaction.rates(states)[0]
        if self._reaction.is_integrated:
            load = gain if load is None else load + gain
        else:
            known = known + gain
        image = states[0].copy()
        self._diffusion.solve(known, load, self._source, image, self._phi_e, 1e-8)
        result.array[:] = states[0] - image

    def linearise(self, snes: PETSc.SNES, vm: PETSc.Vec, matrix: PETSc.Mat, _: object) -> None:
        self._states[0] = vm.array_r
        self._slope = self._h * self._reaction.slope(self._states, self._h)

    def mult(self, matrix: PETSc.Mat, change: PETSc.Vec, result: PETSc.Vec) -> None:
        image, follower = np.zeros((2, len(self._slope)))
        self._diffusion.solve(self._slope * change.array_r, None, None, image, follower, 1e-6)
        result.array[:] = change.array_r - image

    def steepest(self) -> float:
        """A bound on the residual's slope, with room for the states to move."""
        slope = self._reaction.slope(self._states, self._h)
        return 1 + 1.5 * self._h * largest(abs(slope).max(initial=0.0))
