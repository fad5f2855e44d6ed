"""Recognising the nodes of a stored function, however the mesh was partitioned."""

from collections.abc import Iterator
from dataclasses import dataclass

import h5py
import numpy as np
from dolfinx import fem
from dolfinx.mesh import compute_midpoints

from tricusp.mesh.domain import box_around, owned_cells
from tricusp.mesh.sharing import node_count, summed
from tricusp.runtime.parallel import largest

_ROWS_AT_ONCE = 500_000


def node_keys(space: fem.FunctionSpace) -> np.ndarray:
    """A point for each owned node: its place, moved a little towards the cells around it.

    The move tells apart the two sides of a slit, whose nodes share their places.
    """
    mesh, owned = space.mesh, space.dofmap.index_map.size_local
    midpoints = compute_midpoints(mesh, mesh.topology.dim, owned_cells(mesh)).T.copy()
    around = np.zeros((4, node_count(space)))
    for corner in space.dofmap.list[: midpoints.shape[1]].T:
        nodes = corner.astype(np.intp)
        for axis in range(mesh.geometry.dim):
            around[axis] += np.bincount(nodes, midpoints[axis], minlength=around.shape[1])
        around[3] += np.bincount(nodes, minlength=around.shape[1])
    around = summed(space, around.T)[:owned]
    return 0.99 * space.tabulate_dof_coordinates()[:owned] + 0.01 * around[:, :3] / around[:, 3:]


def block_of(keys: np.ndarray) -> np.ndarray:
    """One row: how many keys a rank wrote, and the box around them."""
    return np.array([[len(keys), *box_around(keys).ravel()]])


@dataclass(frozen=True)
class Match:
    """Where this rank's nodes are among the stored rows."""

    # A run of stored rows, those of them that are ours, and the nodes that they belong to.
    pieces: list[tuple[slice, np.ndarray, np.ndarray]]

    def read(self, stored: h5py.Dataset, function: fem.Function) -> None:
        values = function.x.array.reshape(-1, stored.shape[1])
        for rows, chosen, nodes in self.pieces:
            values[nodes] = stored[rows][chosen]
        function.x.scatter_forward()


def match_nodes(space: fem.FunctionSpace, stored: h5py.Dataset, blocks: np.ndarray) -> Match | None:
    """None unless the stored nodes are exactly the space's. A rank reads only nearby blocks."""
    from scipy.spatial import KDTree

    if len(stored) != space.dofmap.index_map.size_global:
        return None
    keys = node_keys(space)
    tolerance = 1e-10 * largest(abs(keys).max(initial=0.0))
    tree, own = KDTree(keys), block_of(keys)[0]
    pieces, found = [], np.zeros(len(keys), dtype=bool)
    for rows in _rows_near(blocks, own[1:4] - tolerance, own[4:] + tolerance):
        distances, nodes = tree.query(stored[rows], distance_upper_bound=tolerance)
        chosen = np.flatnonzero(np.isfinite(distances))
        pieces.append((rows, chosen, nodes[chosen]))
        found[nodes[chosen]] = True
    return None if largest(int(not found.all())) else Match(pieces)


def _rows_near(blocks: np.ndarray, low: np.ndarray, high: np.ndarray) -> Iterator[slice]:
    ends = np.cumsum(blocks[:, 0]).astype(int)
    for block, end in zip(blocks, ends, strict=True):
        if (block[1:4] <= high).all() and (block[4:] >= low).all():
            for start in range(end - int(block[0]), end, _ROWS_AT_ONCE):
                yield slice(start, min(start + _ROWS_AT_ONCE, end))
