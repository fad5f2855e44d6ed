"""A whole mesh as arrays on one rank: what every reader returns, and the checks on it."""

from dataclasses import dataclass, field, replace

import basix
import numpy as np

from tricusp.errors import InputError
from tricusp.mesh.domain import format_point


@dataclass(frozen=True)
class MeshArrays:
    """Nodes within a cell are in Basix's order, vertices first."""

    points: np.ndarray
    cell_type: str
    cells: np.ndarray
    degree: int = 1
    # Rows of vertices for each boundary; indices of cells for each region.
    boundaries: dict[str, np.ndarray] = field(default_factory=dict)
    regions: dict[str, np.ndarray] = field(default_factory=dict)
    # The name of each numbered group.
    boundary_numbers: dict[str, str] = field(default_factory=dict)
    region_numbers: dict[str, str] = field(default_factory=dict)

    @property
    def topology(self) -> list[list[list[int]]]:
        """The vertices of the reference cell's entities, by dimension."""
        return basix.topology(basix.CellType[self.cell_type])

    @property
    def dimension(self) -> int:
        return len(self.topology) - 1

    @property
    def vertices(self) -> np.ndarray:
        return self.cells[:, : len(self.topology[0])]


def row_numbers(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number rows by the set that each holds: each number's first row, and each row's number."""
    ordered = np.sort(rows, axis=1)
    order = np.lexsort(ordered.T[::-1])
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (ordered[order[1:]] != ordered[order[:-1]]).any(axis=1)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers


def tidied(arrays: MeshArrays) -> MeshArrays:
    """Without repeated cells, unused nodes and flat axes, any of which breaks DOLFINx."""
    first, numbers = row_numbers(arrays.vertices)
    kept = np.sort(first)
    new_cell = np.searchsorted(kept, first)[numbers]
    used = np.unique(arrays.cells[kept])
    new_node = np.full(len(arrays.points), -1, dtype=np.int64)
    new_node[used] = np.arange(len(used))

    points = arrays.points[used]
    if not np.isfinite(points).all():
        raise InputError("the mesh has coordinates that are not numbers. Export it again.")
    flat = 1e-10 * np.ptp(points, axis=0).max()
    while points.shape[1] > arrays.dimension and np.ptp(points[:, -1]) <= flat:
        points = points[:, :-1]
    return replace(
        arrays,
        points=points,
        cells=new_node[arrays.cells[kept]],
        boundaries={name: new_node[rows] for name, rows in arrays.boundaries.items()},
        regions={name: np.unique(new_cell[cells]) for name, cells in arrays.regions.items()},
    )


def check_cells(arrays: MeshArrays) -> None:
    """Refuse flat or twisted cells, overlapping cells, and groups that do not lie on the mesh."""
    corners = arrays.points[arrays.vertices]
    signs = _orientations(arrays, corners)
    _refuse(corners[signs == 0], "flat or twisted cells")

    local_facets = arrays.topology[arrays.dimension - 1]
    facets = arrays.vertices[:, local_facets].reshape(-1, len(local_facets[0]))
    _, numbers = row_numbers(np.concatenate([facets, *arrays.boundaries.values()]))
    numbers, marked = numbers[: len(facets)], numbers[len(facets) :]
    uses = np.bincount(numbers, minlength=marked.max(initial=0) + 1)
    _refuse(arrays.points[facets[uses[numbers] > 2]], "facets with more than two cells")
    if arrays.points.shape[1] == arrays.dimension:
        centres = np.repeat(corners.mean(axis=1), len(local_facets), axis=0)
        sides = np.bincount(numbers, _sides(arrays.points[np.sort(facets, axis=1)], centres))
        _refuse(arrays.points[facets[abs(sides[numbers]) > 1]], "cells folded over one another")

    for name, rows in arrays.boundaries.items():
        if loose := np.count_nonzero(uses[marked[: len(rows)]] == 0):
            raise InputError(
                f'{loose} of the {len(rows)} elements of "{name}" are not the side of any cell. '
                "In Gmsh, put every part of the domain in a physical group, and embed inner "
                "curves and surfaces."
            )
        marked = marked[len(rows) :]


def _orientations(arrays: MeshArrays, corners: np.ndarray) -> np.ndarray:
    """The sign of each cell's Jacobian; 0 where it vanishes, or changes between vertices."""
    cell = basix.CellType[arrays.cell_type]
    element = basix.create_element(basix.ElementFamily.P, cell, 1)
    at = basix.geometry(cell)[: 1 if len(arrays.topology[0]) == arrays.dimension + 1 else None]
    sizes = np.ptp(corners, axis=1).max(axis=1) ** arrays.dimension
    signs = []
    for slopes in element.tabulate(1, at)[1:, :, :, 0].transpose(1, 0, 2):
        jacobians = slopes @ corners
        if jacobians.shape[1] == jacobians.shape[2]:
            volumes = np.linalg.det(jacobians)
        else:
            volumes = np.linalg.svd(jacobians, compute_uv=False).prod(axis=1)
        signs.append(np.sign(volumes) * (abs(volumes) > 1e-13 * sizes))
    return np.where(np.ptp(signs, axis=0) == 0, signs[0], 0)


def _sides(facet_points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """On which side of each facet its cell's centre lies."""
    spanning = facet_points[:, : centres.shape[1]]
    return np.sign(np.linalg.det(spanning - centres[:, None]))


def _refuse(corners: np.ndarray, what: str) -> None:
    if len(corners):
        place = format_point(corners[0].mean(axis=0))
        raise InputError(f"the mesh has {what}, the first at {place}. Mesh that place again.")
