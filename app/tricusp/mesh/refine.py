"""Halving every cell, before distribution, so that the result is the same on any ranks."""

from dataclasses import replace
from itertools import product

import numpy as np

from tricusp.mesh.arrays import MeshArrays, row_numbers

# A child is a list of nodes, and a node the list of its parent's vertices that it lies between.
type Children = list[list[list[int]]]


def _simplex(*children: str) -> Children:
    return [[[int(vertex) for vertex in node] for node in child.split()] for child in children]


def _cube(dimension: int) -> Children:
    def between(a: int, b: int) -> list[int]:
        return [v for v in range(2**dimension) if (v ^ a) & ~(a ^ b) == 0]

    corners = range(2**dimension)
    return [[between(child, corner) for corner in corners] for child in corners]


_CHILDREN: dict[str, Children] = {
    "point": _simplex("0"),
    "interval": _cube(1),
    "triangle": _simplex("0 01 02", "01 1 12", "02 12 2", "01 12 02"),
    "quadrilateral": _cube(2),
    # In the order of Bey (1995), under which repeated halving does not flatten the cells.
    "tetrahedron": _simplex(
        *("0 01 02 03", "01 1 12 13", "02 12 2 23", "03 13 23 3"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ),
    "hexahedron": _cube(3),
}
_FACET_TYPES = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}


def refined(arrays: MeshArrays) -> MeshArrays:
    """For straight cells. The facets of boundaries must be in Basix's order, as cells are."""
    blocks = [(arrays.cells, _CHILDREN[arrays.cell_type])]
    blocks += [
        (rows, _CHILDREN[_FACET_TYPES[rows.shape[1]]]) for rows in arrays.boundaries.values()
    ]
    halved = [
        np.empty((len(rows), len(children), rows.shape[1]), dtype=np.int64)
        for rows, children in blocks
    ]
    points = [arrays.points]
    # New nodes lie between 2, 4 or 8 old ones, and are shared by all that name the same ones.
    for size in (1, 2, 4, 8):
        users: dict[tuple[int, tuple[int, ...]], list[tuple[int, int]]] = {}
        for block, (rows, children) in enumerate(blocks):
            for child, corner in product(range(len(children)), range(rows.shape[1])):
                if len(parents := children[child][corner]) == size:
                    users.setdefault((block, tuple(parents)), []).append((child, corner))
        if not users:
            continue
        parent_rows = np.concatenate([blocks[block][0][:, parents] for block, parents in users])
        nodes = parent_rows[:, 0]
        if size > 1:
            first, numbers = row_numbers(parent_rows)
            nodes = numbers + sum(map(len, points))
            points.append(arrays.points[parent_rows[first]].mean(axis=1))
        for (block, _), places in users.items():
            own, nodes = np.split(nodes, [len(halved[block])])
            for child, corner in places:
                halved[block][:, child, corner] = own

    cells, *facets = (rows.reshape(-1, rows.shape[2]) for rows in halved)
    count = len(_CHILDREN[arrays.cell_type])
    return replace(
        arrays,
        points=np.concatenate(points),
        cells=cells,
        boundaries=dict(zip(arrays.boundaries, facets, strict=True)),
        regions={
            name: (count * parents[:, None] + np.arange(count)).ravel()
            for name, parents in arrays.regions.items()
        },
    )
