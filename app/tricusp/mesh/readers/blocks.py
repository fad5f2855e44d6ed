"""For formats that have no groups: cells of several kinds with arrays on them, some being tags."""

from dataclasses import dataclass, field

import numpy as np

from tricusp.errors import InputError
from tricusp.mesh.arrays import MeshArrays, Named
from tricusp.mesh.cells import Cell
from tricusp.runtime.notices import warn

# What openCARP, meshio, SimVascular, VMTK and others call their tags, the likeliest first.
_TAG_NAMES = (
    *("gmsh:physical", "elemtag", "elemtags", "modelfaceid", "cellentityids", "modelregionid"),
    *("region", "regions", "tag", "tags", "cell_tags", "facet_tags", "mesh_tags", "name_to_read"),
    *("medit:ref", "material", "materialids", "subdomains", "boundaries", "markers", "labels"),
)
_BOOKKEEPING = ("vtk", "global", "gmsh:geometrical", "gmsh:dim_tags")
# An array with more values than this is data, and no set of tags.
_MOST_TAGS, _MOST_OTHER_TAGS = 1000, 30
_NODES = {
    "point": (1,),
    "interval": (2, 3),
    "triangle": (3, 6),
    "quadrilateral": (4, 9),
    "tetrahedron": (4, 10),
    "hexahedron": (8, 27),
}


@dataclass(frozen=True)
class Block:
    cell: Cell
    rows: np.ndarray
    data: Named = field(default_factory=dict)
    labels: np.ndarray | None = None

    @classmethod
    def from_vtk(
        cls, name: str, rows: np.ndarray, data: Named, labels: np.ndarray | None = None
    ) -> "Block":
        if rows.shape[1] not in _NODES.get(name, ()):
            raise InputError(
                f"{name} cells with {rows.shape[1]} nodes cannot be used. Mesh with lines, "
                "triangles, quadrilaterals, tetrahedra or hexahedra of order 1 or 2; ParaView's "
                "Tetrahedralize filter converts others."
            )
        cell = Cell(name, 1 + _NODES[name].index(rows.shape[1]))
        return cls(cell, cell.from_vtk(rows.astype(np.int64)), data, labels)


def from_blocks(points: np.ndarray, blocks: list[Block], point_data: Named) -> MeshArrays:
    """The first block of the highest dimension has the cells; a later one only tags some."""
    blocks = [block for block in blocks if len(block.rows)]
    dimension = max((block.cell.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError("the file holds no cells. Export the mesh again.")
    own = [block for block in blocks if block.cell.dimension == dimension]
    if len({block.cell for block in own}) > 1:
        kinds = " and ".join(dict.fromkeys(f"{b.rows.shape[1]}-node {b.cell.name}" for b in own))
        raise InputError(
            f"the mesh mixes {kinds} cells. Mesh it with one kind, or apply ParaView's "
            "Tetrahedralize filter."
        )
    cells = np.concatenate([block.rows for block in own])
    return MeshArrays(
        points,
        own[0].cell,
        cells,
        facets=_boundaries(own[0], [block for block in blocks if block.cell.dimension < dimension]),
        regions=tagged(own),
        cell_data=_as_data(own[0].data, len(own[0].rows)),
        point_data=_as_data(point_data, len(points)),
        labels=own[0].labels if len(own) == 1 else None,
    )


def tagged(blocks: list[Block]) -> Named:
    """The rows of each group, counted through the blocks.

    The main array of tags gives the names "1", "2"...; any other gives "ARRAY_1", "ARRAY_2"...
    """
    found: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    start = 0
    for block in blocks:
        for name, values in block.data.items():
            if _holds_tags(name, values):
                rows = start + np.arange(len(values))
                found.setdefault(name, []).append((rows, values.ravel().astype(np.int64)))
        start += len(block.rows)
    known = [name for usual in _TAG_NAMES for name in found if name.lower() == usual]
    main = known[0] if known else next(iter(found)) if len(found) == 1 else None
    groups: Named = {}
    for name in sorted(found, key=lambda name: name != main):
        rows, tags = map(np.concatenate, zip(*found[name], strict=True))
        distinct = np.unique(tags)
        if name == main and len(distinct) <= _MOST_TAGS:
            groups |= {str(tag): rows[tags == tag] for tag in distinct}
        elif 1 < len(distinct) <= _MOST_OTHER_TAGS or len(rows) < start:
            groups |= {f"{name}_{tag}": rows[tags == tag] for tag in distinct[:_MOST_TAGS]}
    return groups


def _holds_tags(name: str, values: np.ndarray) -> bool:
    if values.size != len(values) or name.lower().startswith(_BOOKKEEPING):
        return False
    is_named_so = name.lower() in _TAG_NAMES and values.dtype.kind == "f"
    return values.dtype.kind in "iu" or (is_named_so and bool((values % 1 == 0).all()))


def _boundaries(cells: Block, lower: list[Block]) -> Named:
    facet = cells.cell.facet
    facets = [block for block in lower if block.cell.name == facet.name]
    for block in lower:
        if block.cell.name != facet.name and block.cell.dimension:
            vertices = block.rows[:, : block.cell.vertex_count]
            if not np.isin(vertices, cells.rows).all():
                warn(f"The mesh's {len(vertices):,} {block.cell.name} elements are left out.")
    if not facets:
        return {}
    rows = np.concatenate([block.rows[:, : facet.vertex_count] for block in facets])
    return {name: rows[members] for name, members in tagged(facets).items()}


def _as_data(arrays: Named, count: int) -> Named:
    data = {}
    for name, values in arrays.items():
        if len(values) != count:
            raise InputError(
                f'"{name}" has {len(values)} rows, not {count}. Export the mesh again.'
            )
        if values.dtype.kind in "iufb" and not name.lower().startswith(_BOOKKEEPING):
            shape = (count,) if values.size == count else (count, -1)
            data[name] = np.asarray(values, dtype=float).reshape(shape)
    return data


def merged_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One row for each distinct point, and each row's place among those."""
    _, first, places = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    return first, places.ravel()
