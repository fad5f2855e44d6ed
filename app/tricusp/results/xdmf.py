"""fields.xdmf: all fields on one grid, with one time slider.

DOLFINx's own writer gives each field a grid of its own, crashes some readers, and slows down as
frames add up. Here each frame is a closed HDF5 file, and the index is extended in place only
after that file is whole, so it opens during the run and after a kill.
"""

import errno
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import numpy as np
from dolfinx import cpp, fem

from tricusp.errors import InputError
from tricusp.mesh.cells import XDMF_TOPOLOGIES
from tricusp.results.field import Field
from tricusp.results.folder import ResultsFolder, naming, write_whole
from tricusp.results.frames import GRID, INDEX, frame_name
from tricusp.results.hdf5 import Rearrangement, write_rows
from tricusp.runtime.parallel import on_root

_HEAD = b"""<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="3.0"><Domain>
<Grid Name="fields" GridType="Collection" CollectionType="Temporal">
"""
_FRAME = b'<Grid Name="frame">'
_TAIL = b"</Grid>\n</Domain></Xdmf>\n"


class FrameWriter:
    """The grid is quadratic if the mesh or any field is; higher degrees are sampled on it.

    Call `begin` for a new file; or restore `state`, and call `go_on`.
    """

    def __init__(self, folder: ResultsFolder, fields: Sequence[Field]) -> None:
        self._folder, self._fields = folder, fields
        self._mesh = mesh = fields[0].function.function_space.mesh
        degree = min(max(mesh.geometry.cmaps[0].degree, *map(_degree, fields)), 2)
        scalars = (f.function for f in fields if _degree(f) == degree and not f.is_vector)
        self._space = next((f.function_space for f in scalars), None) or fem.functionspace(
            mesh, ("Lagrange", degree)
        )
        self._node_map = self._space.dofmap.index_map
        self._cell_map = mesh.topology.index_map(mesh.topology.dim)
        self._grid_nodes = self._space.dofmap.list[: self._cell_map.size_local]
        self._topology = XDMF_TOPOLOGIES[mesh.topology.cell_name()][degree - 1]
        self._on_grid = [
            fem.Function(fem.functionspace(mesh, ("Lagrange", degree, field.function.ufl_shape)))
            if _degree(field) not in (0, degree)
            else field.function
            for field in fields
        ]
        # Spaces of one degree need not number their nodes alike.
        self._orders = [self._order(function) for function in self._on_grid]
        self._rearrangements: dict[str, Rearrangement] = {}
        # The number of frames, and the time of the last.
        self._progress = np.zeros(2)

    @property
    def last_time(self) -> float:
        return float(self._progress[1])

    @cached_property
    def state(self) -> dict[str, fem.Function | np.ndarray]:
        """With each node's and cell's row in the files, which any other ranks will keep to."""
        state: dict[str, fem.Function | np.ndarray] = {"progress": self._progress}
        places = {"Node": (self._space, self._node_map)}
        for field in self._fields:
            if _degree(field) == 0:
                places["Cell"] = (fem.functionspace(self._mesh, ("DG", 0)), self._cell_map)
                break
        for centre, (space, index_map) in places.items():
            state[centre] = rows = fem.Function(space)
            rows.x.array[self._order(rows)] = np.arange(*index_map.local_range)
        return state

    def begin(self) -> None:
        width = self._grid_nodes.shape[1]
        vtk_order = np.argsort(cpp.io.perm_vtk(self._mesh.topology.cell_type, width))
        cells = self._node_map.local_to_global(self._grid_nodes[:, vtk_order].ravel())
        points = self._space.tabulate_dof_coordinates()[: self._node_map.size_local]
        write_rows(
            self._folder.claim(GRID),
            {"points": points, "cells": cells.reshape(-1, width)},
            {"topology": self._topology, "coordinates": self._mesh.geometry.dim},
        )

    def go_on(self) -> int:
        """Drop the index's later frames. Returns how many stay."""
        for centre, rows in self.state.items():
            if not isinstance(rows, np.ndarray):
                places = rows.x.array[self._order(rows)].astype(np.int64)
                self._rearrangements[centre] = Rearrangement(places)
        count = int(self._progress[0])
        on_root(lambda: _shorten(self._folder.path / INDEX, count))
        return count

    def write(self, time: float) -> None:
        count = int(self._progress[0])
        name = frame_name(count)
        arrays, attributes = {}, ""
        for field, function, order in zip(self._fields, self._on_grid, self._orders, strict=True):
            field.refresh()
            if function is not field.function:
                function.interpolate(field.function)
            values = function.x.array.reshape(-1, field.components)[order]
            if field.is_vector:  # ParaView's arrows and streamlines want three components
                values = np.pad(values, ((0, 0), (0, 3 - field.components)))
            centre, rows = ("Node", self._node_map) if _degree(field) else ("Cell", self._cell_map)
            if centre in self._rearrangements:
                values = self._rearrangements[centre](values)
            arrays[field.name] = values
            attributes += (
                f"<Attribute Name={quoteattr(field.name)} "
                f'AttributeType="{"Vector" if field.is_vector else "Scalar"}" Center="{centre}">'
                f"{_data_item(name, field.name, rows.size_global, values.shape[1])}</Attribute>\n"
            )
        on_cells = [field.name for field in self._fields if _degree(field) == 0]
        labels = {"time": time, "fields": list(arrays), "on_cells": on_cells}
        write_rows(self._folder.claim(name), arrays, labels)
        entry = _FRAME + f'<Time Value="{time:.15g}"/>\n{self._grid}{attributes}</Grid>\n'.encode()
        on_root(lambda: _extend(self._folder.claim_on_root(INDEX), entry, is_first=count == 0))
        self._progress[:] = count + 1, time

    @cached_property
    def _grid(self) -> str:
        cells, width = self._cell_map.size_global, self._grid_nodes.shape[1]
        return (
            f'<Topology TopologyType="{self._topology}" NumberOfElements="{cells}" '
            f'NodesPerElement="{width}">{_data_item(GRID, "cells", cells, width, "Int")}'
            '</Topology>\n<Geometry GeometryType="XYZ">'
            f"{_data_item(GRID, 'points', self._node_map.size_global, 3)}</Geometry>\n"
        )

    def _order(self, function: fem.Function) -> np.ndarray:
        """The function's node for each row that this rank writes."""
        nodes = function.function_space.dofmap.list[: self._cell_map.size_local]
        if function.function_space.element.basix_element.degree == 0:
            return nodes[:, 0]
        order = np.empty(self._grid_nodes.max(initial=-1) + 1, dtype=np.int32)
        order[self._grid_nodes] = nodes
        return order[: self._node_map.size_local]


def frame_bytes(fields: Sequence[Field]) -> int:
    """At least this much goes to the disk for each frame."""
    sizes = [
        (3 if field.is_vector else 1) * field.function.function_space.dofmap.index_map.size_global
        for field in fields
        if _degree(field) <= 2
    ]
    return 8 * sum(sizes) + 4096


def _degree(field: Field) -> int:
    return int(field.function.function_space.element.basix_element.degree)


def _data_item(file: str, name: str, rows: int, columns: int, kind: str = "Float") -> str:
    return (
        f'<DataItem Dimensions="{rows} {columns}" NumberType="{kind}" Precision="8" '
        f'Format="HDF">{file}:/{escape(name)}</DataItem>'
    )


def _extend(index: Path, entry: bytes, is_first: bool) -> None:
    if is_first:
        write_whole(index, (_HEAD + entry + _TAIL).decode())
        return
    with naming(index), index.open("r+b", buffering=0) as file:
        end = file.seek(0, 2)
        # Growing the file with blanks first keeps it valid if the disk turns out to be full.
        if file.write(b" " * len(entry)) < len(entry):
            raise OSError(errno.ENOSPC, "the disk is full", str(index))
        file.seek(end - len(_TAIL))
        file.write(entry + _TAIL)


def _shorten(index: Path, count: int) -> None:
    entries = index.read_bytes().split(_FRAME)[1:] if index.is_file() else []
    if len(entries) < count:
        raise InputError(f"{index} has been changed, and lacks frames. Put it back.")
    kept = b"".join(
        _FRAME + entry.partition(b"</Grid>")[0] + b"</Grid>\n" for entry in entries[:count]
    )
    write_whole(index, (_HEAD + kept + _TAIL).decode())
