"""Carrying a function from one mesh to another that covers the same ground."""

import numpy as np
from dolfinx import fem

from tricusp.mesh.domain import owned_cells
from tricusp.runtime.parallel import largest, total


def transferred(function: fem.Function, space: fem.FunctionSpace) -> fem.Function:
    """`function` at the nodes of `space`, with nan at those that lie well outside its mesh."""
    result = fem.Function(space)
    source = function.function_space
    if source.mesh is space.mesh:
        result.interpolate(function)
        return result
    cells = owned_cells(space.mesh)
    diameter = largest(
        source.mesh.h(source.mesh.topology.dim, owned_cells(source.mesh)).max(initial=0)
    )
    # Outside, DOLFINx gives zero, which a function that is one everywhere gives away.
    one, reached = fem.Function(source), fem.Function(space)
    one.x.array[:] = 1.0
    result.x.array[:] = np.nan
    # The wider search is slow. It is for curved boundaries, which a finer mesh follows better.
    for padding in (1e-8 * diameter, 0.25 * diameter):
        places = fem.create_interpolation_data(space, source, cells, padding=padding)
        trial = fem.Function(space)
        for target, origin in ((trial, function), (reached, one)):
            target.interpolate_nonmatching(origin, cells, places)
            target.x.scatter_forward()
        is_new = np.isnan(result.x.array) & (reached.x.array > 0.5)
        result.x.array[is_new] = trial.x.array[is_new]
        if not total(np.count_nonzero(reached.x.array < 0.5)):
            break
    return result
