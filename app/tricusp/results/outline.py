"""Reading a mesh's named boundaries back, whole, on one process."""

import json
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

BOUNDARIES = "fields/boundaries.h5"


@dataclass(frozen=True)
class Outline:
    """Each piece is a point, a line or a polygon, as the three coordinates of each corner."""

    coordinates: int
    boundaries: dict[str, np.ndarray]
    # The exterior facets that no boundary has.
    unnamed: np.ndarray
    # The cells of a curve or of a surface in space, which its boundary does not show; else none.
    body: np.ndarray


def read_outline(file: Path) -> Outline:
    with h5py.File(file, "r", locking=False) as stored:
        names = json.loads(stored["names"][:].tobytes())
        boundaries = {name: stored[f"boundary{number}"][:] for number, name in enumerate(names)}
        coordinates = int(stored.attrs["coordinates"])
        return Outline(coordinates, boundaries, stored["unnamed"][:], stored["body"][:])
