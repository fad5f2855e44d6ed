"""From the open surface of a vessel to tetrahedra: cap the ends, name them, and mesh with Gmsh."""

import hashlib
import tempfile
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from scipy.spatial import KDTree

from tricusp.errors import InputError
from tricusp.mesh.arrays import MeshArrays, used_nodes
from tricusp.mesh.cells import Cell
from tricusp.mesh.domain import format_point
from tricusp.mesh.limits import check_will_mesh
from tricusp.mesh.readers.blocks import merged_points
from tricusp.mesh.readers.gmsh_model import gmsh_started, gmsh_version, model_arrays
from tricusp.mesh.readers.isolation import isolated, time_limit
from tricusp.mesh.readers.needles import shortened
from tricusp.mesh.readers.openings import Wall
from tricusp.runtime.cache import cache_folder
from tricusp.runtime.notices import warn
from tricusp.runtime.version import VERSION

# Cells across the vessel: by default, and at the least where element_size is too large for it.
ACROSS, LEAST_ACROSS = 8, 3
# Folds sharper than the first angle stay sharp; the second smooths over all.
_SHARP, _SMOOTH = 50, 180
# Of three times a cell's inner radius over its outer one, which is 1 at best.
_FINE_QUALITY, _GOOD_QUALITY, _POOR_QUALITY = 0.15, 0.05, 0.02
_MANY_CELLS = 3e6
_TRIANGLE, _TETRAHEDRON = 2, 4


type Mesh = dict[str, np.ndarray]


def filled(surface: MeshArrays, size: float | None, may_be_closed: bool) -> MeshArrays:
    """`size` is in the surface's coordinates."""
    wall = _wall_of(surface)
    if not wall.openings and not may_be_closed:
        raise InputError(
            "the surface is closed, so it has no inlet or outlet. Cut its ends open, for instance "
            "with ParaView's Clip. Or add to [mesh] fill = true to mesh the inside all the same, "
            "or fill = false to solve on the surface."
        )
    mesh = _remembered(wall, size)
    if mesh["quality"] < _POOR_QUALITY:
        warn(
            f"The worst cell has a quality of {mesh['quality']:.2g}, which slows the solvers. "
            "Smooth the surface, or try another mesh.element_size."
        )
    if len(wall.openings) > 1 and wall.openings[1].area > 0.9 * wall.openings[0].area:
        inlet, outlet = (format_point(opening.centre) for opening in wall.openings[:2])
        warn(
            f'The two largest openings are nearly of a size: "inlet" is the one at {inlet} in the '
            f'file, and "outlet1" the one at {outlet}. Either takes any condition.'
        )
    groups = _groups(wall)
    return MeshArrays(
        mesh["points"],
        Cell("tetrahedron"),
        mesh["cells"],
        facets={name: mesh[name] for name in groups.values()},
        regions={"fluid": np.arange(len(mesh["cells"]))},
        boundary_numbers={str(number): name for number, name in groups.items()},
        region_numbers={"10": "fluid"},
    )


def _groups(wall: Wall) -> dict[int, str]:
    """Named and numbered as in the shipped bifurcations, so that one problem file serves all."""
    outlets = {place + 2: f"outlet{place}" for place in range(1, len(wall.openings))}
    return {1: "inlet", 2: "wall", **outlets} if wall.openings else {2: "wall"}


def _remembered(wall: Wall, size: float | None) -> Mesh:
    """Meshing takes long, and checking, running and resuming all want the same mesh."""
    recipe = repr((size, VERSION, gmsh_version())).encode()
    key = hashlib.sha256(recipe + wall.points.tobytes() + wall.triangles.tobytes()).hexdigest()
    path = cache_folder("meshes") / f"{key[:32]}.npz"
    with suppress(OSError, EOFError, ValueError, BadZipFile), np.load(path) as stored:
        return dict(stored)
    mesh = _best_mesh(wall, size)
    with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        np.savez(Path(folder, path.name), allow_pickle=False, **mesh)
        Path(folder, path.name).replace(path)
    return mesh


def _best_mesh(wall: Wall, size: float | None) -> Mesh:
    places, calibres = wall.calibres()
    sizes = calibres / ACROSS if size is None else np.minimum(size, calibres / LEAST_ACROSS)
    # Each place stands for the same area of wall, and so for a volume that goes with its calibre.
    mean_size = np.average(sizes**-3.0, weights=calibres) ** (-1 / 3)
    count = check_will_mesh(wall.volume, 3, mean_size, "mesh.element_size")
    if count > _MANY_CELLS:
        warn(
            f"Making about {count:.1g} cells will take long. If that many is a surprise, check "
            "mesh.unit and mesh.element_size."
        )
    longest = 2 * float(np.median(calibres)) / ACROSS
    points, triangles = shortened(wall.points, wall.triangles, longest)
    wall = replace(wall, points=points, triangles=triangles)
    seconds = 120 + (count + len(wall.triangles)) / 300

    meshes, failure = [], ""
    for angle in (_SHARP, _SMOOTH) if wall.has_folds(_SHARP) else (_SMOOTH, _SHARP):
        try:
            meshes.append(isolated(partial(_attempt, wall, places, sizes, angle, seconds)))
        except InputError as error:
            failure = str(error).partition(". ")[0]
        if meshes and meshes[-1]["quality"] > _GOOD_QUALITY:
            break
    if not meshes:
        raise InputError(
            f"the inside of the surface cannot be meshed ({failure}). The wall may cross or touch "
            "itself: mend or smooth it, for instance in MeshLab or VMTK, or try a smaller "
            "element_size. To solve on the surface itself, add fill = false to [mesh]."
        )
    return max(meshes, key=lambda mesh: float(mesh["quality"]))


def _wall_of(surface: MeshArrays) -> Wall:
    first, places = merged_points(surface.points)
    triangles = places[surface.vertices]
    if surface.cell.name == "quadrilateral":
        triangles = triangles[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3)
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    used, places = used_nodes(triangles, len(first))
    return Wall.of(surface.points[first][used], places[triangles])


def _attempt(
    wall: Wall, places: np.ndarray, sizes: np.ndarray, angle: float, seconds: float
) -> Mesh:
    with gmsh_started() as gmsh, time_limit(seconds):
        mesh = gmsh.model.mesh
        surface = gmsh.model.addDiscreteEntity(2)
        mesh.addNodes(2, surface, 1 + np.arange(len(wall.points)), wall.points.ravel())
        mesh.addElementsByType(surface, _TRIANGLE, [], 1 + wall.triangles.ravel())
        mesh.classifySurfaces(np.radians(angle), True, True, np.radians(min(angle + 10, 180)))
        mesh.createGeometry()
        _close(gmsh, wall)
        _set_sizes(gmsh, places, sizes)
        gmsh.option.setNumber("Mesh.OptimizeThreshold", 0.4)
        mesh.generate(3)
        if _worst_quality(mesh) < _FINE_QUALITY:  # Netgen takes longer than the meshing did
            mesh.optimize("Netgen")
            mesh.optimize("")
        arrays, quality = model_arrays(gmsh), _worst_quality(mesh)
    # Gmsh's round-off differs from one process to the next.
    grain = 2.0 ** np.floor(np.log2(1e-5 * sizes.min()))
    points = grain * np.rint(arrays.points / grain)
    return {"points": points, "cells": arrays.cells, "quality": quality} | arrays.facets


def _worst_quality(mesh: Any) -> Any:
    cells = mesh.getElementsByType(_TETRAHEDRON)[0]
    if not len(cells):
        raise InputError("Gmsh made no tetrahedra.")
    return mesh.getElementQualities(cells, "gamma").min()


def _close(gmsh: Any, wall: Wall) -> None:
    model = gmsh.model
    patches = [number for _, number in model.getEntities(2)]
    rims: list[list[int]] = [[] for _ in wall.openings]
    owners = np.repeat(np.arange(len(rims)), [len(opening.rim) for opening in wall.openings])
    if rims:
        tree = KDTree(wall.points[np.concatenate([opening.rim for opening in wall.openings])])
        for _, curve in model.getBoundary(model.getEntities(2), combined=True, oriented=False):
            point = model.mesh.getNodes(1, curve, includeBoundary=True)[1][:3]
            rims[owners[tree.query(point)[1]]].append(curve)
    caps = [model.geo.addPlaneSurface(model.geo.addCurveLoops(curves)) for curves in rims]
    model.geo.addVolume([model.geo.addSurfaceLoop(patches + caps)])
    model.geo.synchronize()
    for number, name in _groups(wall).items():
        model.addPhysicalGroup(2, patches if name == "wall" else [caps.pop(0)], number, name)


def _set_sizes(gmsh: Any, places: np.ndarray, sizes: np.ndarray) -> None:
    """Each node takes the size of the nearest place on the wall."""
    view, field = gmsh.view.add("sizes"), gmsh.model.mesh.field
    gmsh.view.addListData(view, "SP", len(places), np.column_stack([places, sizes]).ravel())
    nearest = field.add("PostView")
    field.setNumber(nearest, "ViewTag", view)
    field.setNumber(nearest, "UseClosest", 1)
    field.setAsBackgroundMesh(nearest)
    gmsh.option.setNumber("Mesh.MeshSizeMax", sizes.max())
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
