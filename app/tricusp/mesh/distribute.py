"""From arrays on rank 0 to a Domain on all ranks."""

import basix.ufl
import numpy as np
from dolfinx import graph, io
from dolfinx import mesh as meshing

from tricusp.mesh.arrays import MeshArrays
from tricusp.mesh.domain import Domain, Groups
from tricusp.runtime.parallel import WORLD


def distribute(whole: MeshArrays | None) -> Domain:
    """`whole` is given on rank 0 only."""
    outline = WORLD.bcast(None if whole is None else _emptied(whole))
    arrays = outline if whole is None else whole
    element = basix.ufl.element(
        "Lagrange",
        arrays.cell_type,
        arrays.degree,
        basix.LagrangeVariant.equispaced,
        shape=(arrays.points.shape[1],),
    )
    cells = np.ascontiguousarray(arrays.cells, dtype=np.int64)
    mesh = meshing.create_mesh(WORLD, cells, element, np.ascontiguousarray(arrays.points))
    mesh.topology.create_connectivity(arrays.dimension - 1, arrays.dimension)

    def local(dimension: int, rows: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(rows, dtype=np.int64)
        found, marks = io.distribute_entity_data(mesh, dimension, rows, np.ones(len(rows), "i4"))
        entities = graph.adjacencylist(found.astype(np.int32))
        return np.unique(meshing.meshtags_from_entities(mesh, dimension, entities, marks).indices)

    boundaries = {
        name: local(arrays.dimension - 1, rows) for name, rows in arrays.boundaries.items()
    }
    mesh.topology.create_connectivity(arrays.dimension, arrays.dimension)
    regions = {
        name: local(arrays.dimension, arrays.vertices[cells])
        for name, cells in arrays.regions.items()
    }
    return Domain.of(
        mesh,
        Groups("boundary", boundaries, arrays.boundary_numbers),
        Groups("region", regions, arrays.region_numbers),
    )


def _emptied(arrays: MeshArrays) -> MeshArrays:
    """The same shapes and names, with no rows."""

    def emptied(value: object) -> object:
        if isinstance(value, dict):
            return {name: emptied(item) for name, item in value.items()}
        return value[:0] if isinstance(value, np.ndarray) else value

    return MeshArrays(**emptied(vars(arrays)))  # type: ignore[arg-type]
