"""XDMF as DOLFINx, meshio and Tricusp write it. Of a series in time, the last frame counts."""

import math
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from tricusp.errors import InputError
from tricusp.inputs.text import read_text
from tricusp.mesh.arrays import MeshArrays, Named
from tricusp.mesh.readers.blocks import Block, from_blocks
from tricusp.runtime.notices import warn

# By the start of XDMF's name: the cell, and the nodes of a linear one.
_SHAPES = {
    "polyv": ("point", 1),
    "polyl": ("interval", 2),
    "edge": ("interval", 2),
    "tri": ("triangle", 3),
    "quad": ("quadrilateral", 4),
    "tet": ("tetrahedron", 4),
    "hex": ("hexahedron", 8),
}
# The numbers of cells in a mixed topology. The first two are followed by their count of nodes.
_MIXED = {
    **{1: ("point", 1), 2: ("interval", 2), 4: ("triangle", 3), 5: ("quadrilateral", 4)},
    **{6: ("tetrahedron", 4), 7: ("pyramid", 5), 8: ("prism", 6), 9: ("hexahedron", 8)},
    **{34: ("interval", 3), 35: ("quadrilateral", 9), 36: ("triangle", 6)},
    **{38: ("tetrahedron", 10), 50: ("hexahedron", 27)},
}


def read_xdmf(path: Path) -> MeshArrays:
    grids = list(_uniform_grids(parse_xdmf(path).iterfind("Domain/Grid")))
    whole = [g for g in grids if g.find("Geometry") is not None and g.find("Topology") is not None]
    if not whole:
        raise InputError("it has no grid with a topology and a geometry. Export the mesh again.")
    main = whole[0]
    points = _points(main.findall("Geometry")[0], path)
    # Grids that lack a geometry or a topology include the main one's.
    cell_data: Named = {}
    point_data: Named = {}
    tags = []
    for grid in grids:
        if _source(grid, "Geometry") not in ("", _source(main, "Geometry")):
            warn(f'{path.name} holds several meshes; only "{main.get("Name")}" is read.')
            continue
        point_data |= _attributes(grid, "Node", path)
        if _source(grid, "Topology") in ("", _source(main, "Topology")):
            cell_data |= _attributes(grid, "Cell", path)
        else:
            tags += _blocks(grid, _attributes(grid, "Cell", path), path)
    return from_blocks(points, _blocks(main, cell_data, path) + tags, point_data)


def parse_xdmf(path: Path) -> Element:
    try:
        return ElementTree.fromstring(read_text(path).lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML ({error}). Export the mesh again.") from None


def heavy_data(item: Element, path: Path) -> tuple[Path, str]:
    """The HDF5 file and the dataset that a DataItem names."""
    name, _, dataset = (item.text or "").strip().rpartition(":")
    if not (path.parent / name).is_file():
        raise InputError(f"its numbers are in {name}, which is missing. Keep the two together.")
    return path.parent / name, dataset


def _uniform_grids(grids: Iterator[Element]) -> Iterator[Element]:
    for grid in grids:
        children = grid.findall("Grid")
        if grid.get("CollectionType", "").lower() == "temporal":
            # Older FEniCS puts the mesh in the first frame only.
            has_mesh = bool(children) and children[-1].find("Geometry") is not None
            children = children[-1:] if has_mesh else children[:1] + children[-1:]
        elif sum(child.find("Geometry") is not None for child in children) > 1:
            raise InputError("it holds a mesh in pieces. Join them with ParaView's Merge Blocks.")
        yield from _uniform_grids(iter(children)) if children else [grid]


def _source(grid: Element, part: str) -> str:
    return (grid.findtext(f"{part}/DataItem") or "").strip()


def _values(item: Element, path: Path) -> np.ndarray:
    form = item.get("Format", "XML").upper()
    if item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        raise InputError("it has data by reference or by formula. Save it from ParaView as .vtu.")
    shape = [int(size) for size in item.get("Dimensions", "-1").split()]
    kind = item.get("NumberType", item.get("DataType", "Float"))
    code = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}.get(kind, "f")
    if form == "HDF":
        file, dataset = heavy_data(item, path)
        with h5py.File(file, "r", locking=False) as heavy:
            values = heavy[dataset][()]
    elif form == "BINARY":
        order = ">" if item.get("Endian") == "Big" else "<"
        file = path.parent / (item.text or "").strip()
        dtype, offset = f"{order}{code}{item.get('Precision', '4')}", int(item.get("Seek", "0"))
        values = np.fromfile(file, dtype, math.prod(shape), offset=offset)
    else:
        values = np.array((item.text or "").split(), dtype=float if code == "f" else np.int64)
    return values.reshape(shape)


def _points(geometry: Element, path: Path) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    parts = [_values(item, path) for item in geometry.findall("DataItem")]
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([part.ravel() for part in parts])
    if kind not in ("X", "XY", "XYZ"):
        raise InputError("it is a structured grid. Save it from ParaView as .vtk.")
    return parts[0].reshape(-1, len(kind))


def _attributes(grid: Element, centre: str, path: Path) -> Named:
    return {
        attribute.get("Name", "data"): _values(attribute.findall("DataItem")[0], path)
        for attribute in grid.findall("Attribute")
        if attribute.get("Center", "Node") == centre
    }


def _blocks(grid: Element, data: Named, path: Path) -> list[Block]:
    topology = grid.findall("Topology")[0]
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    nodes = _values(topology.findall("DataItem")[0], path).astype(np.int64)
    if kind == "mixed":
        return _mixed_blocks(nodes.ravel(), data)
    name, width = next((_SHAPES[start] for start in _SHAPES if kind.startswith(start)), (kind, 1))
    if nodes.ndim == 1:
        nodes = nodes.reshape(-1, int(kind.partition("_")[2] or width))
    return [Block.from_vtk(name, nodes - int(topology.get("BaseOffset", "0")), data)]


def _mixed_blocks(stream: np.ndarray, data: Named) -> list[Block]:
    runs: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
    place = count = 0
    while place < len(stream):
        if (number := int(stream[place])) not in _MIXED:
            raise InputError(f"its cells of type {number} cannot be used. Mesh with tetrahedra.")
        width = _MIXED[number][1]
        stride = width + (2 if number <= 2 else 1)
        is_same = stream[place : place + 1000 * stride : stride] == number
        length = int(np.argmin(np.append(is_same, False)))
        rows = stream[place : place + length * stride].reshape(-1, stride)[:, -width:]
        runs.setdefault(number, []).append((rows, count + np.arange(length)))
        place, count = place + length * stride, count + length
    blocks = []
    for number, parts in runs.items():
        rows, labels = map(np.concatenate, zip(*parts, strict=True))
        own = {name: values[labels] for name, values in data.items()}
        blocks.append(Block.from_vtk(_MIXED[number][0], rows, own, labels))
    return blocks
