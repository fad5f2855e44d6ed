"""The stability of a steady state."""

import numpy as np

from tricusp.nonlinear import solvers
from tricusp.nonlinear.kinetics import growth_rates
from tricusp.nonlinear.system import System
from tricusp.runtime.parallel import largest
from tricusp.solvers.eigenvalues import LeftmostEigenvalue


class Spectrum:
    """The Jacobian's leftmost eigenvalue: a steady state is stable if that is positive."""

    def __init__(self, system: System) -> None:
        self._system, model = system, system.model
        mass = model.mass.copy()
        system.eliminate(mass, diagonal=0.0)
        options = solvers.for_one_solve(model)
        count = 1 if system.components == 1 else 8
        self._solver = LeftmostEigenvalue(system.matrix, mass, count, options, model.context.petsc)
        self._last = 0.0

    def leftmost(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        model = self._system.model
        self._system.linearise(x)
        # Diffusion only damps, so no mode outgrows the reaction; a boundary flux may, a little.
        fastest = largest(float(growth_rates(model, x).max(initial=0.0)))
        shift = min(-1.01 * fastest, 2 * self._last) - 0.1 / model.domain.extent**2
        self._last, vector = self._solver.find(shift)
        return self._last, vector
