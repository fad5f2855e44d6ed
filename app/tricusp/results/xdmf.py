"""fields.xdmf: all fields on one grid, with one time slider.

DOLFINx's own writer gives each field a grid of its own, crashes some readers, and slows down as
frames add up. Here each frame is a closed HDF5 file, and the index is extended in place only
after that file is whole, so it opens during the run and after a kill.
"""

import errno
from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
from dolfinx import cpp, fem

from tricusp.results.field import Field
from tricusp.results.folder import ResultsFolder, write_whole
from tricusp.results.frames import GRID, INDEX, frame_name
from tricusp.results.hdf5 import write_rows
from tricusp.runtime.parallel import on_root

_TOPOLOGIES = {
    "interval": ("Polyline", "Edge_3"),
    "triangle": ("Triangle", "Triangle_6"),
    "quadrilateral": ("Quadrilateral", "Quadrilateral_9"),
    "tetrahedron": ("Tetrahedron", "Tetrahedron_10"),
    "hexahedron": ("Hexahedron", "Hexahedron_27"),
}
_HEAD = b"""<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="fields" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = b"</Grid>\n</Domain></Xdmf>\n"


class FrameWriter:
    """The grid is quadratic if the mesh or any field is; higher degrees are sampled on it."""

    def __init__(self, folder: ResultsFolder, fields: Sequence[Field]) -> None:
        self._folder, self._fields = folder, fields
        self.count = 0
        mesh = fields[0].function.function_space.mesh
        degree = min(max(mesh.geometry.cmaps[0].degree, *map(_degree, fields)), 2)
        space = fem.functionspace(mesh, ("Lagrange", degree))
        index_map = space.dofmap.index_map
        self._nodes, self._all_nodes = index_map.size_local, index_map.size_global
        cell_map = mesh.topology.index_map(mesh.topology.dim)
        self._cells, self._all_cells = cell_map.size_local, cell_map.size_global
        self._on_grid = [
            fem.Function(fem.functionspace(mesh, ("Lagrange", degree, field.function.ufl_shape)))
            if _degree(field) not in (0, degree)
            else field.function
            for field in fields
        ]
        self._grid_nodes = space.dofmap.list[: self._cells]

        width = self._grid_nodes.shape[1]
        vtk_order = np.argsort(cpp.io.perm_vtk(mesh.topology.cell_type, width))
        cells = index_map.local_to_global(self._grid_nodes[:, vtk_order].ravel())
        points = space.tabulate_dof_coordinates()[: self._nodes]
        topology = _TOPOLOGIES[mesh.topology.cell_name()][degree - 1]
        write_rows(
            folder.claim(GRID),
            {"points": points, "cells": cells.reshape(-1, width)},
            {"topology": topology, "coordinates": mesh.geometry.dim},
        )
        self._grid = (
            f'<Topology TopologyType="{topology}" NumberOfElements="{self._all_cells}" '
            f'NodesPerElement="{width}">'
            f"{_data_item(GRID, 'cells', self._all_cells, width, 'Int')}</Topology>\n"
            f'<Geometry GeometryType="XYZ">{_data_item(GRID, "points", self._all_nodes, 3)}'
            "</Geometry>\n"
        )
        self._index = folder.claim(INDEX)
        # Spaces of one degree need not number their nodes alike.
        self._orders = [self._order(function) for function in self._on_grid]

    def write(self, time: float) -> None:
        name = frame_name(self.count)
        arrays, attributes = {}, ""
        for field, function, order in zip(self._fields, self._on_grid, self._orders, strict=True):
            field.refresh()
            if function is not field.function:
                function.interpolate(field.function)
            values = function.x.array.reshape(-1, field.components)[order]
            if field.is_vector:  # ParaView's arrows and streamlines want three components
                values = np.pad(values, ((0, 0), (0, 3 - field.components)))
            arrays[field.name] = values
            centre, rows = (
                ("Node", self._all_nodes) if _degree(field) else ("Cell", self._all_cells)
            )
            attributes += (
                f"<Attribute Name={quoteattr(field.name)} "
                f'AttributeType="{"Vector" if field.is_vector else "Scalar"}" Center="{centre}">'
                f"{_data_item(name, field.name, rows, values.shape[1])}</Attribute>\n"
            )
        on_cells = [field.name for field in self._fields if _degree(field) == 0]
        labels = {"time": time, "fields": list(arrays), "on_cells": on_cells}
        write_rows(self._folder.claim(name), arrays, labels)
        entry = f'<Grid Name="frame"><Time Value="{time:.15g}"/>\n{self._grid}{attributes}</Grid>\n'
        on_root(lambda: _extend(self._index, entry.encode(), is_first=self.count == 0))
        self.count += 1

    def _order(self, function: fem.Function) -> np.ndarray:
        """The function's node for each row that this rank writes."""
        nodes = function.function_space.dofmap.list[: self._cells]
        if function.function_space.element.basix_element.degree == 0:
            return nodes[:, 0]
        order = np.empty(self._grid_nodes.max(initial=-1) + 1, dtype=np.int32)
        order[self._grid_nodes] = nodes
        return order[: self._nodes]


def _degree(field: Field) -> int:
    return int(field.function.function_space.element.basix_element.degree)


def _data_item(file: str, name: str, rows: int, columns: int, kind: str = "Float") -> str:
    return (
        f'<DataItem Dimensions="{rows} {columns}" NumberType="{kind}" Precision="8" '
        f'Format="HDF">{file}:/{name}</DataItem>'
    )


def _extend(index: Path, entry: bytes, is_first: bool) -> None:
    if is_first:
        write_whole(index, (_HEAD + entry + _TAIL).decode())
        return
    with index.open("r+b", buffering=0) as file:
        end = file.seek(0, 2)
        # Growing the file with blanks first keeps it valid if the disk turns out to be full.
        if file.write(b" " * len(entry)) < len(entry):
            raise OSError(errno.ENOSPC, "the disk is full", str(index))
        file.seek(end - len(_TAIL))
        file.write(entry + _TAIL)
