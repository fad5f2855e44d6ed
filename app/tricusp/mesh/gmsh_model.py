"""Starting Gmsh, and taking its current model as arrays.

DOLFINx's own reader drops cells and groups silently, and hangs on some ordinary files.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from dolfinx.io.gmsh import cell_perm_array
from dolfinx.mesh import CellType

from tricusp.errors import InputError
from tricusp.mesh.arrays import MeshArrays

# By Gmsh's element type: the cell and its degree.
_ELEMENTS = {
    1: ("interval", 1),
    2: ("triangle", 1),
    3: ("quadrilateral", 1),
    4: ("tetrahedron", 1),
    5: ("hexahedron", 1),
    8: ("interval", 2),
    9: ("triangle", 2),
    10: ("quadrilateral", 2),
    11: ("tetrahedron", 2),
    12: ("hexahedron", 2),
}


@contextmanager
def gmsh_started() -> Iterator[Any]:
    """A fresh, silent Gmsh. Its errors become InputErrors."""
    try:
        import gmsh
    except OSError as error:
        raise InputError(f"Gmsh cannot start: {error}. `tricusp doctor` has the cure.") from None
    if gmsh.isInitialized():
        raise InputError("Gmsh is in use. Write your mesh to a file and call gmsh.finalize().")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.parser.clear()
        yield gmsh
    except Exception as error:
        if type(error) is not Exception:  # Gmsh raises nothing more specific
            raise
        raise InputError(f"Gmsh says: {error}. Open the file in Gmsh to mend it.") from None
    finally:
        gmsh.finalize()


def model_arrays(gmsh: Any) -> MeshArrays:
    """Every element of the highest dimension is a cell, whether or not it is in a group."""
    model = gmsh.model
    dimension = next((d for d in (3, 2, 1) if len(model.mesh.getElementTypes(d))), 0)
    if dimension == 0:
        raise InputError("the file holds no cells. Mesh it in Gmsh before saving it.")
    element = _only_element(model, dimension)
    cell_type, degree = _ELEMENTS[element]

    tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    tags, points = tags[order], coordinates.reshape(-1, 3)[order]

    def rows(element: int, entity: int) -> np.ndarray:
        nodes = np.searchsorted(tags, model.mesh.getElementsByType(element, entity)[1])
        nodes = nodes.reshape(-1, model.mesh.getElementProperties(element)[3])
        if element in _ELEMENTS:
            return nodes[:, cell_perm_array(CellType[_ELEMENTS[element][0]], nodes.shape[1])]
        return nodes

    blocks = {entity: rows(element, entity) for _, entity in model.getEntities(dimension)}
    ends = np.cumsum([len(block) for block in blocks.values()])
    cells_of = {
        entity: np.arange(end - len(block), end)
        for (entity, block), end in zip(blocks.items(), ends, strict=True)
    }
    corners = {"interval": 1, "tetrahedron": 3, "hexahedron": 4}.get(cell_type, 2)
    facets_of: dict[int, np.ndarray] = {}
    for _, entity in model.getEntities(dimension - 1):
        for side in model.mesh.getElementTypes(dimension - 1, entity):
            if model.mesh.getElementProperties(side)[5] == corners:
                facets_of[entity] = rows(side, entity)[:, :corners]
    boundaries, boundary_numbers = _groups(model, dimension - 1, facets_of)
    regions, region_numbers = _groups(model, dimension, cells_of)
    cells = np.concatenate(list(blocks.values()))
    return MeshArrays(
        points, cell_type, cells, degree, boundaries, regions, boundary_numbers, region_numbers
    )


def _only_element(model: Any, dimension: int) -> int:
    elements = [int(element) for element in model.mesh.getElementTypes(dimension)]
    names = [model.mesh.getElementProperties(element)[0] for element in elements]
    if len(elements) > 1:
        raise InputError(
            f"the mesh mixes {' and '.join(names)} elements. Mesh it with one kind: in Gmsh, "
            "remove Recombine, or set Mesh.SubdivisionAlgorithm."
        )
    if elements[0] not in _ELEMENTS:
        raise InputError(
            f"{names[0]} elements cannot be used. Mesh with lines, triangles, quadrilaterals, "
            "tetrahedra or hexahedra of order 1 or 2, and Mesh.SecondOrderIncomplete = 0."
        )
    return elements[0]


def _groups(
    model: Any, dimension: int, by_entity: dict[int, np.ndarray]
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    parts: dict[str, list[np.ndarray]] = {}
    numbers = {}
    for _, number in model.getPhysicalGroups(dimension):
        entities = model.getEntitiesForPhysicalGroup(dimension, number)
        if found := [by_entity[e] for e in entities if len(by_entity.get(e, ()))]:
            name = model.getPhysicalName(dimension, number) or str(number)
            parts.setdefault(name, []).extend(found)
            numbers[str(number)] = name
    return {name: np.concatenate(found) for name, found in parts.items()}, numbers
