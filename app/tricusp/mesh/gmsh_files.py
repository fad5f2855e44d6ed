"""Gmsh's .msh and .geo files. Gmsh runs whatever it opens as a script, so both are screened."""

import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tricusp.errors import InputError, suggest
from tricusp.inputs.mesh_settings import MeshSettings
from tricusp.inputs.syntax import NAME
from tricusp.inputs.text import read_text
from tricusp.mesh.arrays import MeshArrays
from tricusp.mesh.gmsh_model import gmsh_started, model_arrays
from tricusp.runtime.notices import warn

_STRING_OR_COMMENT = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|//[^\n]*|/\*.*?\*/""", re.DOTALL)
_FORBIDDEN = re.compile(r"\b(SystemCall|NonBlockingSystemCall|System|OnelabRun|Exit)\b")
_READS_FILE = re.compile(r'\b(Include|Merge|MergeWithBoundingBox)\b\s*(?:"([^"]*)"\s*;)?')
_GEOMETRY_SUFFIXES = (".step", ".stp", ".iges", ".igs", ".brep", ".stl")


def read_msh(path: Path, settings: MeshSettings, scale: float) -> MeshArrays:
    with tempfile.TemporaryDirectory() as folder, gmsh_started() as gmsh:
        # A copy, since Gmsh would also run a NAME.msh.opt that lay beside the original.
        copy = Path(shutil.copyfile(path, Path(folder, "mesh.msh")))
        _check_msh_header(copy)
        gmsh.merge(str(copy))
        arrays = model_arrays(gmsh)
    _refuse_bare_boundary(arrays)
    return arrays


def read_geo(path: Path, settings: MeshSettings, scale: float) -> MeshArrays:
    """Mesh a geometry. It is refined here, where new nodes can follow curved boundaries."""
    code = _screened(path, set())
    with tempfile.TemporaryDirectory() as folder, gmsh_started() as gmsh:
        for name, value in settings.parameters.items():
            gmsh.parser.setNumber(name, [value])
        # Include, unlike merge, leaves a NAME.geo.opt alone.
        wrapper = Path(folder, "geometry.geo")
        wrapper.write_text(f'Include "{path.resolve()}";\n', encoding="utf-8")
        gmsh.merge(str(wrapper))
        _check_parameters(gmsh, settings.parameters, code)
        if settings.element_size is not None:
            _set_size(gmsh, settings.element_size / scale)
        gmsh.model.mesh.generate(max(gmsh.model.getDimension(), 1))
        degree = model_arrays(gmsh).degree
        for _ in range(settings.refine):
            gmsh.model.mesh.refine()
            gmsh.model.mesh.setOrder(degree)
        _drop_ungrouped(gmsh)
        return model_arrays(gmsh)


def _check_msh_header(path: Path) -> None:
    with path.open("rb") as file:
        start = file.read(len(b"$MeshFormat"))
        file.seek(max(path.stat().st_size - 256, 0))
        end = file.read()
    if start != b"$MeshFormat":
        raise InputError(
            "this is not a Gmsh mesh: it does not start with $MeshFormat. Export it from Gmsh "
            "in version 2 or 4."
        )
    if not re.search(rb"\$End\w+\s*\Z", end):
        raise InputError("the file is cut short: its last section has no end. Save it again.")


def _refuse_bare_boundary(arrays: MeshArrays) -> None:
    """With groups on the boundary only, Gmsh saves the boundary and not what is inside."""
    if arrays.dimension != 1 or np.ptp(arrays.points[:, 1:], axis=0).max() == 0:
        return
    if not (np.bincount(arrays.vertices.ravel()) == 1).any():
        raise InputError(
            "the file holds only closed curves. Gmsh saves only what is in a physical group: "
            "add a Physical Surface for the domain."
        )


def _screened(path: Path, seen: set[Path]) -> str:
    """The code of a .geo and of all that it includes, none of which calls the shell."""
    if path.resolve() in seen:
        return ""
    seen.add(path.resolve())
    if '"' in str(path.resolve()):
        raise InputError(f"Gmsh cannot open a path with a quote in it. Rename {path}.")
    text = read_text(path)
    code = _STRING_OR_COMMENT.sub(lambda m: " " if m[0][0] == "/" else m[0], text)
    if call := _FORBIDDEN.search(code):
        raise InputError(
            f"{path.name} uses {call[1]}, which a geometry may not. Remove it, or mesh the file "
            "with Gmsh yourself and give the .msh."
        )
    for command, name in _READS_FILE.findall(code):
        linked = path.parent / name
        if not name:
            raise InputError(f'{path.name} computes a name for {command}. Write it as "name";')
        if command != "Include" and Path(f"{linked}.opt").exists():
            code += _screened(Path(f"{linked}.opt"), seen)
        if command != "Include" and linked.suffix.lower() == ".msh":
            _check_msh_header(linked)
        elif command == "Include" or linked.suffix.lower() not in _GEOMETRY_SUFFIXES:
            code += _screened(linked, seen)
    return code


def _check_parameters(gmsh: Any, parameters: Mapping[str, float], code: str) -> None:
    words = set(re.findall(NAME, code))
    for name, value in parameters.items():
        key = f"mesh.parameters.{name}"
        if name not in words:
            known = [known for known in gmsh.parser.getNames() if known in words]
            hint = suggest(name, known, "Its constants are")
            raise InputError(f'the geometry has no constant "{name}".{hint}', key)
        if list(gmsh.parser.getNumber(name)) != [value]:
            cure = f"Declare it there as DefineConstant[ {name} = ... ];"
            raise InputError(f'the geometry sets "{name}" itself. {cure}', key)


def _set_size(gmsh: Any, size: float) -> None:
    """Make the largest cells this size, and keep the grading that the geometry's points ask for."""
    points = gmsh.model.getEntities(0)
    sizes = gmsh.model.mesh.getSizes(points)
    for point, own in zip(points, sizes, strict=True):
        gmsh.model.mesh.setSize([point], own * size / sizes.max() if own > 0 else size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeMin", min(size, gmsh.option.getNumber("Mesh.MeshSizeMin")))
    gmsh.model.mesh.clear()


def _drop_ungrouped(gmsh: Any) -> None:
    """Leave out what Gmsh would not save, so that a .geo and its .msh give the same domain."""
    dimension = gmsh.model.getDimension()
    entities = gmsh.model.getEntities(dimension)
    left_out = [e for e in entities if not len(gmsh.model.getPhysicalGroupsForEntity(*e))]
    if 0 < len(left_out) < len(entities) and not gmsh.option.getNumber("Mesh.SaveAll"):
        kind = ("curve", "surface", "volume")[dimension - 1]
        numbers = ", ".join(str(number) for _, number in left_out)
        warn(f"The geometry's {kind} {numbers} is in no physical group, so it is left out.")
        for entity in left_out:
            gmsh.model.mesh.removeElements(*entity)
