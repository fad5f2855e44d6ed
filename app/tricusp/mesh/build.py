"""The Domain that a [mesh] table describes."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tricusp.errors import InputError, blame
from tricusp.inputs.mesh_settings import MeshSettings
from tricusp.inputs.units import conversion
from tricusp.mesh.arrays import MeshArrays, check_cells, tidied
from tricusp.mesh.distribute import distribute
from tricusp.mesh.domain import Domain
from tricusp.mesh.gmsh_files import read_geo, read_msh
from tricusp.mesh.refine import refined
from tricusp.mesh.shapes import build_shape
from tricusp.runtime.parallel import on_root

# By suffix. A reader returns the file's own coordinates; the scale is for sizes in the settings.
READERS: dict[str, Callable[[Path, MeshSettings, float], MeshArrays]] = {
    ".msh": read_msh,
    ".geo": read_geo,
}


def build_domain(settings: MeshSettings, base_length: str = "") -> Domain:
    with blame("mesh.unit"):
        scale = conversion(settings.unit, [base_length])[0] if settings.unit else 1.0
    if settings.file is None:
        return build_shape(settings, scale)
    path, whole = settings.file, []
    with blame("mesh.file"):
        on_root(lambda: whole.append(_read(path, settings, scale)))
    return distribute(whole.pop() if whole else None)


def _read(path: Path, settings: MeshSettings, scale: float) -> MeshArrays:
    try:
        reader = READERS.get(path.suffix.lower())
        if reader is None or not path.is_file():
            raise InputError(f"this is not a mesh file. Give one of {', '.join(READERS)}.")
        arrays = tidied(reader(path, settings, scale))
        check_cells(arrays)
    except InputError as error:
        raise InputError.of(
            mistake._replace(text=f"{path.name}: {mistake.text}") for mistake in error.mistakes
        ) from None
    for _ in range(0 if reader is read_geo else settings.refine):
        if arrays.degree > 1:
            cure = "Give the .geo, or a finer mesh."
            raise InputError(f"curved cells cannot be halved. {cure}", "mesh.refine")
        arrays = refined(arrays)
    return replace(arrays, points=scale * arrays.points)
