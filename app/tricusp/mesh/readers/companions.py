"""Boundaries that are kept in files of their own, with their own numbers for the nodes."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from tricusp.errors import InputError
from tricusp.mesh.arrays import MeshArrays, Named


def with_boundary_file(arrays: MeshArrays, path: Path, faces: MeshArrays) -> MeshArrays:
    """The file's tags become boundaries; without tags, all of it is one, named after the file."""
    groups = faces.regions or {path.stem: np.arange(len(faces.cells))}
    numbers = arrays.boundary_numbers | faces.region_numbers
    facets = arrays.facets | _matched(arrays, path, faces, groups)
    return replace(arrays, facets=facets, boundary_numbers=numbers)


def with_simvascular_faces(
    arrays: MeshArrays, path: Path, read: Callable[[Path], MeshArrays]
) -> MeshArrays:
    """SimVascular keeps each face of NAME.mesh.vtu in mesh-surfaces/FACE.vtp."""
    facets = dict(arrays.facets)
    if path.name.lower().endswith(".mesh.vtu"):
        for file in sorted(path.parent.glob("mesh-surfaces/*.vtp")):
            faces = read(file)
            facets |= _matched(arrays, file, faces, {file.stem: np.arange(len(faces.cells))})
    return replace(arrays, facets=facets)


def _matched(arrays: MeshArrays, path: Path, faces: MeshArrays, groups: Named) -> Named:
    from scipy.spatial import KDTree

    if faces.cell.name != arrays.cell.facet.name:
        raise InputError(
            f"{path.name} holds {faces.cell.name} elements, but the boundary of this mesh is of "
            f"{arrays.cell.facet.name} elements. Check that the two belong together."
        )
    used = np.unique(arrays.vertices)
    own, theirs = (np.pad(a.points, ((0, 0), (0, 3 - a.points.shape[1]))) for a in (arrays, faces))
    gaps, nearest = KDTree(own[used]).query(theirs[faces.vertices])
    if gaps.max() > 1e-6 * abs(own).max():  # either file may have single precision
        raise InputError(f"{path.name} has nodes that the mesh has not. Export the two together.")
    return {name: used[nearest[rows]] for name, rows in groups.items()}
