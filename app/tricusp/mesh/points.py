"""Points in a distributed mesh: who owns each, and the basis functions there."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem, geometry

from tricusp.errors import Mistakes
from tricusp.mesh.domain import Domain, format_point
from tricusp.runtime.parallel import WORLD

# How far from the mesh a point may be, in cell diameters: facets cut across curved boundaries.
REACH = 0.1


class Points:
    """Each point belongs to exactly one cell of one rank, also on a partition boundary.

    `keys` name the points in messages. With `cells`, only those are searched.
    """

    def __init__(
        self,
        domain: Domain,
        points: Sequence[Sequence[float]],
        keys: Sequence[str],
        cells: np.ndarray | None = None,
    ) -> None:
        self.count = len(points)
        self._mesh = domain.mesh
        found = []
        with Mistakes() as mistakes:
            for index, (point, key) in enumerate(zip(points, keys, strict=True)):
                if len(point) < domain.coordinates or any(point[domain.coordinates :]):
                    mistakes.add(key, f"a point of this mesh has {domain.coordinates} coordinates.")
                    continue
                x = np.array([*point, 0, 0][:3], dtype=float)
                distance, cell, nearest = _nearest(domain, x, cells)
                distances = WORLD.allgather(distance)
                if min(distances) == np.inf:
                    low, high = (format_point(c[: domain.coordinates]) for c in domain.bounds)
                    where = f"the mesh, which lies between {low} and {high}"
                    mistakes.add(key, f"{format_point(point)} is outside {where}. Move it inside.")
                elif np.argmin(distances) == WORLD.rank:
                    found.append((index, cell, nearest))
        # The points that this rank owns.
        self.owned = np.array([index for index, _, _ in found], dtype=int)
        self.cells = np.array([cell for _, cell, _ in found], dtype=np.int32)
        self._places = [place for _, _, place in found]

    def basis(self, space: fem.FunctionSpace) -> tuple[np.ndarray, np.ndarray]:
        """For each owned point, the nodes of its cell and their basis functions' values there."""
        mesh_geometry, element = self._mesh.geometry, space.element.basix_element
        values = np.zeros((len(self.cells), element.dim))
        for row, (cell, place) in enumerate(zip(self.cells, self._places, strict=True)):
            corners = mesh_geometry.x[mesh_geometry.dofmaps[0][cell], : mesh_geometry.dim]
            reference = mesh_geometry.cmaps[0].pull_back(
                np.ascontiguousarray(place[None, : mesh_geometry.dim]), corners
            )
            values[row] = element.tabulate(0, reference)[0, 0, :, 0]
        return space.dofmap.list[self.cells], values


def _nearest(
    domain: Domain, x: np.ndarray, among: np.ndarray | None
) -> tuple[float, int, np.ndarray]:
    """The distance to this rank's nearest cell within reach, that cell, and its nearest point."""
    mesh, diameters = domain.mesh, domain.cell_diameters
    nodes = mesh.geometry.dofmaps[0][: len(diameters)]
    to_first_node = np.linalg.norm(mesh.geometry.x - x, axis=1)[nodes[:, 0]]
    candidates = np.flatnonzero(to_first_node <= (1 + 2 * REACH) * diameters)
    best = (np.inf, -1, x)
    for cell in candidates if among is None else np.intersect1d(candidates, among):
        gap = geometry.compute_distance_gjk(mesh.geometry.x[nodes[cell]], x[None])
        distance = float(np.linalg.norm(gap))
        if distance <= REACH * diameters[cell] and distance < best[0]:
            best = (distance, int(cell), x + gap)
    return best
