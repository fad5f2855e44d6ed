"""Signs that a steady solution belongs to the mesh, and not to the equation."""

import numpy as np
import ufl

from tricusp.mesh.domain import format_point
from tricusp.nonlinear.space import fill
from tricusp.nonlinear.system import System
from tricusp.runtime.compiler import integrate
from tricusp.runtime.notices import warn
from tricusp.runtime.parallel import first_found, largest, total
from tricusp.solvers.norms import size

# The share of its whole range that a resolved unknown does not cross within one cell, by degree.
_STEEPEST = {1: 0.5, 2: 0.9}
# With fewer cells along a side, any solution is that steep.
_FEWEST_CELLS = 8
# The estimated relative error from which a resonance is reported.
_RESONANT = 0.3


def warn_of_layers(system: System, x: np.ndarray) -> None:
    """A corner or a point source is steep in a few cells; a layer is so along its whole length."""
    space, domain = system.model.space, system.model.domain
    cells = space.scalar.dofmap.list
    across = total(len(cells)) ** (1 / domain.dimension)
    if space.degree not in _STEEPEST or across < _FEWEST_CELLS:
        return
    fill(system.u, x)
    for index, name in enumerate(space.names):
        u = system.u.x.array[index :: space.components]
        high, depth = largest(np.array([u.max(initial=-np.inf), -u.min(initial=np.inf)]))
        if high + depth <= 1e-6 * max(abs(high), abs(depth), 1e-3 * size(x)):
            continue
        steep = np.ptp(u.take(cells.T), axis=0) > _STEEPEST[space.degree] * (high + depth)
        if total(int(steep.sum())) >= across ** (domain.dimension - 1):
            nodes = cells[steep, 0][:1]
            place = first_found(next(iter(space.formulas.nodes(space.scalar)[nodes]), None))
            assert place is not None
            warn(
                f"{name} crosses most of its range within single cells, as at "
                f"{format_point(place[: domain.coordinates])}. The mesh is too coarse for that "
                "layer, and the solution may oscillate beside it. Refine the mesh."
            )


def warn_of_resonance(system: System, x: np.ndarray) -> None:
    """Where diffusion and reaction nearly cancel, the mesh's small error in the first is large.

    Elements of degree p misjudge the diffusion of a mode by about (k h)^2p / 12, 720 or 100,800.
    The Jacobian of the last Newton step is near enough.
    """
    model, space = system.model, system.model.space
    (equation, *others), domain = model.settings.equation.values(), model.domain
    if others or space.degree > 3 or not system.matrix.assembled:
        return
    if total(int(np.count_nonzero(system.held_values))):
        return
    left, right = system.matrix.createVecs()
    right.array[:] = x
    system.matrix.mult(right, left)
    net = abs(right.dot(left))
    fill(system.u, x)
    u, dx = system.u, domain.dx(degree=2 * space.degree)
    k = model.formulas.ufl(equation.diffusion, space.split(u))
    slopes = ufl.dot(ufl.grad(u), ufl.grad(u))
    diffused = integrate(k * slopes * dx(degree=2 * space.degree - 2))
    if diffused <= 10 * net:
        return
    h = largest(float(domain.cell_diameters.max(initial=0.0)))
    phase = h**2 / domain.dimension * integrate(slopes * dx) / integrate(u * u * dx)
    if diffused * phase**space.degree / (12, 720, 100_800)[space.degree - 1] > _RESONANT * net:
        warn(
            f"The equation for {system.name} is at or near a resonance or a fold, where the size "
            "of the solution depends on the mesh. Compare with mesh.refine = 1: if it grows, "
            "there may be no solution."
        )
