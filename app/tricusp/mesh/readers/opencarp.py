"""openCARP's text files: NAME.pts, NAME.elem, and if they are there NAME.lon and NAME.PART.surf."""

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from tricusp.errors import InputError
from tricusp.inputs.text import read_text
from tricusp.mesh.arrays import MeshArrays
from tricusp.mesh.readers.blocks import Block, from_blocks

_ELEMENTS = {
    "Ln": ("interval", 2),
    "Tr": ("triangle", 3),
    "Qd": ("quadrilateral", 4),
    "Tt": ("tetrahedron", 4),
    "Hx": ("hexahedron", 8),
    "Py": ("pyramid", 5),
    "Pr": ("prism", 6),
}


def read_opencarp(path: Path) -> MeshArrays:
    pts, elem, lon = (_beside(path, suffix) for suffix in (".pts", ".elem", ".lon"))
    for needed in (pts, elem):
        if not needed.is_file():
            raise InputError(
                f"an openCARP mesh needs {needed.name} too. Put it in the same folder."
            )
    points = _numbers(pts, _counted_lines(pts), float)
    if points.shape[1] not in (2, 3):
        raise InputError(f"each line of {pts.name} must hold x, y and z. Export it again.")
    blocks = _elements(elem, points)
    if lon.is_file():
        directions = _directions(lon, sum(len(block.rows) for block in blocks))
        for block in blocks:
            block.data.update({name: rows[block.labels] for name, rows in directions.items()})
    arrays = from_blocks(points, blocks, {})
    facets = dict(arrays.facets)
    for file in sorted(path.parent.iterdir()):
        if part := re.fullmatch(re.escape(path.stem) + r"\.(.+)\.surf", file.name):
            for block in _elements(file, points):
                if block.cell == arrays.cell.facet:
                    facets[part[1]] = block.rows
    return replace(arrays, facets=facets, unit="um")


def _beside(path: Path, suffix: str) -> Path:
    capitals = path.with_suffix(suffix.upper())
    return capitals if path.suffix.isupper() and capitals.exists() else path.with_suffix(suffix)


def _lines(path: Path) -> list[str]:
    lines = map(str.strip, read_text(path).splitlines())
    return [line for line in lines if line and line[0] != "#"]


def _counted_lines(path: Path) -> list[str]:
    count, *lines = _lines(path) or [""]
    count = count.partition(" ")[0]
    if not count.isdecimal() or not lines:
        raise InputError(
            f"{path.name} must hold a count, and then that many lines. Export it again."
        )
    if int(count) != len(lines):
        raise InputError(
            f"{path.name} announces {count} lines but has {len(lines)}: it may be cut short. "
            "Export it again."
        )
    return lines


def _numbers(path: Path, lines: list[str], kind: type) -> np.ndarray:
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.loadtxt(io.StringIO("\n".join(lines)), dtype=kind, ndmin=2)
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise InputError(
            f"{path.name} is not a table of numbers: {cause}. Export it again."
        ) from None


def _elements(path: Path, points: np.ndarray) -> list[Block]:
    lines = _counted_lines(path)
    kinds = np.array([line[:2].capitalize() for line in lines])
    blocks = []
    for kind in np.unique(kinds):
        if kind not in _ELEMENTS:
            known = ", ".join(_ELEMENTS)
            raise InputError(f'{path.name} has a line that starts "{kind}". Elements are {known}.')
        name, nodes = _ELEMENTS[kind]
        labels = np.flatnonzero(kinds == kind)
        table = _numbers(path, [lines[label][2:] for label in labels], np.int64)
        rows = table[:, :nodes]
        if table.shape[1] not in (nodes, nodes + 1) or rows.min() < 0 or rows.max() >= len(points):
            raise InputError(
                f"each {kind} in {path.name} needs {nodes} nodes from 0 to {len(points) - 1}, and "
                "at most one tag. Check that it belongs to these points."
            )
        if name == "hexahedron":
            rows = _untwisted(rows, points)
        tags = {"tags": table[:, nodes]} if table.shape[1] > nodes else {}
        blocks.append(Block.from_vtk(name, rows, tags, labels))
    return blocks


def _untwisted(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Files differ in which way the top of a hexahedron turns; the right one has shorter edges."""
    turned = rows[:, [0, 1, 2, 3, 4, 7, 6, 5]]
    return min(rows, turned, key=lambda r: ((points[r[:99, :4]] - points[r[:99, 4:]]) ** 2).sum())


def _directions(path: Path, count: int) -> dict[str, np.ndarray]:
    lines = _lines(path)
    if lines and len(lines[0].split()) == 1:  # older files lack the number of directions
        del lines[0]
    table = _numbers(path, lines, float)
    if table.shape not in ((count, 3), (count, 6)) or not np.isfinite(table).all():
        raise InputError(
            f"{path.name} needs 3 or 6 finite numbers for each of the {count} elements, but has "
            f"{len(table)} lines of {table.shape[1]}. Check that it belongs to this mesh."
        )
    return dict(zip(("fibres", "sheets"), np.hsplit(table, table.shape[1] // 3), strict=False))
