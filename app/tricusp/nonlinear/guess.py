"""Newton's first guess, when the user gives none."""

import numpy as np

from tricusp.nonlinear import solvers
from tricusp.nonlinear.system import System
from tricusp.runtime.parallel import largest, smallest
from tricusp.solvers.linear import LinearSolver


def harmonic_extension(system: System) -> np.ndarray:
    """The boundary values, carried inside by Laplace's equation; so zero, if they are."""
    model, count = system.model, system.components
    x, is_varied = np.zeros(model.space.length), np.zeros(count, dtype=bool)
    for index in range(count):
        values = system.held_values[system.held_rows % count == index]
        low, high = smallest(values.min(initial=np.inf)), largest(values.max(initial=-np.inf))
        x[index::count], is_varied[index] = low if low <= high else 0.0, low < high
    x = system.held(x)
    if not is_varied.any():
        return x
    matrix = model.stiffness()
    load = -model.times(matrix, x)
    load[system.held_rows] = 0.0
    # The trace of mass keeps an unknown without boundary values from making it singular.
    matrix.axpy(1e-6 / model.domain.extent**2, model.mass)
    system.eliminate(matrix)
    options = solvers.for_one_solve(model)
    change, right = matrix.createVecs()
    right.array[:] = load
    LinearSolver("guess", matrix, options, model.context.petsc).solve(right, change)
    return system.held(x + change.array_r)
