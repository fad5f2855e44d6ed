"""Intervals, rectangles and boxes, with boundaries xmin to zmax."""

import numpy as np
from dolfinx import mesh as meshing

from tricusp.inputs.formula import SPACE
from tricusp.inputs.mesh_settings import CELL_TYPES, MeshSettings
from tricusp.mesh.domain import Domain, Groups
from tricusp.runtime.parallel import WORLD


def build_shape(settings: MeshSettings, scale: float) -> Domain:
    assert settings.shape and settings.size and settings.cells
    lowest = scale * np.array(settings.origin or [0.0] * len(settings.size))
    corners = np.array([lowest, lowest + scale * np.array(settings.size)])
    cells = [count * 2**settings.refine for count in settings.cells]
    cell_type = meshing.CellType[settings.cell_type or CELL_TYPES[settings.shape][0]]
    # No form has interior facets, so no rank needs its neighbours' cells.
    ghosts = meshing.GhostMode.none
    if settings.shape == "interval":
        mesh = meshing.create_interval(WORLD, cells[0], corners[:, 0], ghost_mode=ghosts)
    elif settings.shape == "rectangle":
        diagonal = meshing.DiagonalType[settings.diagonal or "right"]
        mesh = meshing.create_rectangle(
            WORLD, corners, cells, cell_type, ghost_mode=ghosts, diagonal=diagonal
        )
    else:
        mesh = meshing.create_box(WORLD, list(corners), cells, cell_type, ghost_mode=ghosts)

    dimension = len(cells)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    facets = meshing.exterior_facet_indices(mesh.topology)
    midpoints = meshing.compute_midpoints(mesh, dimension - 1, facets)
    tolerance = (corners[1] - corners[0]) / cells / 100
    sides = {
        SPACE[axis] + end: facets[abs(midpoints[:, axis] - corner[axis]) < tolerance[axis]]
        for axis in range(dimension)
        for end, corner in zip(("min", "max"), corners, strict=True)
    }
    return Domain.of(mesh, Groups("boundary", sides), Groups("region", {}))
