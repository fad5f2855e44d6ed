"""VTK's files, old and XML, through pyvista; and STL."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from tricusp.errors import InputError
from tricusp.inputs.text import read_text
from tricusp.mesh.arrays import MeshArrays
from tricusp.mesh.cells import Cell
from tricusp.mesh.readers.blocks import Block, from_blocks, merged_points
from tricusp.mesh.readers.isolation import plain_copy

# By VTK's number: linear, quadratic and Lagrange cells.
_SHAPES = {
    1: "point",
    **dict.fromkeys((3, 4, 21, 68), "interval"),
    **dict.fromkeys((5, 22, 69), "triangle"),
    **dict.fromkeys((8, 9, 23, 28, 70), "quadrilateral"),
    **dict.fromkeys((10, 24, 71), "tetrahedron"),
    **dict.fromkeys((11, 12, 25, 29, 72), "hexahedron"),
}
_PIXEL, _VOXEL = 8, 11
_POLYGONS = (4, 6, 7)  # chains of lines, strips of triangles, and polygons
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def read_vtk(path: Path) -> MeshArrays:
    import pyvista

    suffix = path.suffix.lower()
    with pyvista.VtkErrorCatcher(send_to_logging=False) as catcher:
        source = path if suffix == ".pvtu" else plain_copy(path, f"mesh{suffix}")
        try:
            grid = pyvista.read(source, force_ext=suffix)
        except (OSError, RuntimeError, ValueError, TypeError):
            grid = None
    if catcher.events or grid is None or not grid.n_cells:
        cause = catcher.events[0].alert.splitlines()[0][:150] if catcher.events else "no cells"
        raise InputError(
            f"VTK cannot read it ({cause.replace(str(source), path.name).strip(' .')}): it may "
            "be cut short, or of another format. Export it again."
        )
    grid = grid.cast_to_unstructured_grid()
    if np.isin(grid.celltypes, _POLYGONS).any():
        grid = grid.triangulate()
    kept: Any = slice(None)
    nodes = grid.cell_connectivity
    if suffix == ".pvtu":  # each piece has its own copy of the points that it shares
        kept, places = merged_points(np.asarray(grid.points))
        nodes = places[nodes]

    starts = np.asarray(pyvista.convert_array(grid.GetCells().GetOffsetsArray()))
    kinds = np.column_stack([grid.celltypes, np.diff(starts)]) @ [1, 256]
    blocks = []
    for kind in np.unique(kinds):
        (width, number), labels = divmod(int(kind), 256), np.flatnonzero(kinds == kind)
        rows = nodes[starts[labels, None] + np.arange(width)]
        data = {name: np.asarray(values)[labels] for name, values in grid.cell_data.items()}
        name = _SHAPES.get(number) or pyvista.CellType(number).name.lower()
        if number in (_PIXEL, _VOXEL):  # in Basix's order already
            blocks.append(Block(Cell(name), rows, data, labels))
        else:
            blocks.append(Block.from_vtk(name, rows, data, labels))
    point_data = {name: np.asarray(values)[kept] for name, values in grid.point_data.items()}
    return from_blocks(np.asarray(grid.points)[kept], blocks, point_data)


def read_stl(path: Path) -> MeshArrays:
    """Only the length tells a binary file, since its header too may start with "solid"."""
    data = path.read_bytes()
    count = int.from_bytes(data[80:84], "little")
    if 0 <= len(data) - 84 - count * _STL_FACET.itemsize < _STL_FACET.itemsize:
        corners = np.frombuffer(data, _STL_FACET, count, offset=84)["corners"].reshape(-1, 3)
    else:
        corners = _text_corners(path)
    first, places = merged_points(corners)
    triangles = places.reshape(-1, 3)
    # Exporters leave triangles with two corners in one place, which cover nothing.
    labels = np.flatnonzero((triangles != np.roll(triangles, 1, axis=1)).all(axis=1))
    return MeshArrays(corners[first], Cell("triangle"), triangles[labels], labels=labels)


def _text_corners(path: Path) -> np.ndarray:
    try:
        text = read_text(path).lower()
    except InputError:
        text = ""
    corners = re.findall(r"\bvertex\s+(\S+)\s+(\S+)\s+(\S+)\s+(?=vertex|endloop)", text)
    is_whole = text.rfind("endsolid") > text.rfind("endfacet") > 0
    if not is_whole or len(corners) != 3 * text.count("endloop"):
        raise InputError("it is cut short, or is not an STL file. Export it again.")
    return np.array(corners, dtype=float)
