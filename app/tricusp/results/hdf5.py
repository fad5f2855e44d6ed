"""HDF5 files written by all ranks with a serial h5py.

Rank 0 lays the file out with contiguous datasets and closes it; each rank then writes its own
rows at their byte offsets through MPI-IO. No rank ever holds another's data.
"""

import errno
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from tricusp.mesh.exchange import Exchange
from tricusp.runtime.parallel import WORLD, first_found, on_root, total


def write_rows(
    path: Path, arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Any] | None = None
) -> None:
    """Each dataset holds the ranks' rows one after another."""
    lengths = np.array(WORLD.allgather([len(array) for array in arrays.values()]), dtype=np.int64)

    def lay_out() -> list[int | None]:
        early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        try:
            with h5py.File(path, "w", locking=False) as file:
                file.attrs.update(attributes or {})
                return [
                    file.create_dataset(
                        name, (rows, *array.shape[1:]), array.dtype, dcpl=early, fill_time="never"
                    ).id.get_offset()
                    for (name, array), rows in zip(arrays.items(), lengths.sum(axis=0), strict=True)
                ]
        except (OSError, RuntimeError) as error:
            raise _unwritable(path, error) from None

    offsets = on_root(lay_out)
    rows_before = lengths[: WORLD.rank].sum(axis=0)
    failure = None
    try:
        file = MPI.File.Open(MPI.COMM_SELF, _for_mpi(path), MPI.MODE_WRONLY)
        try:
            for array, offset, before in zip(arrays.values(), offsets, rows_before, strict=True):
                if array.size and offset is not None:
                    file.Write_at(offset + before * array[:1].nbytes, np.ascontiguousarray(array))
        finally:
            file.Close()
    except MPI.Exception as error:
        failure = _unwritable(path, error)
    if (failure := first_found(failure)) is not None:
        raise failure


def _for_mpi(path: Path) -> str:
    """MPICH reads whatever stands before a colon as the name of a file system."""
    return f"ufs:{path}" if ":" in str(path) and MPI.get_vendor()[0] == "MPICH" else str(path)


def _unwritable(path: Path, error: Exception) -> OSError:
    is_full = "space" in str(error).lower() or "quota" in str(error).lower()
    reason = "the disk is full" if is_full else f"it cannot be written ({error})"
    return OSError(errno.ENOSPC if is_full else errno.EIO, reason, str(path))


class Rearrangement:
    """Sends each rank's rows to their numbered places, so that `write_rows` gives that order."""

    def __init__(self, places: np.ndarray) -> None:
        starts = np.arange(WORLD.size + 1) * total(len(places)) // WORLD.size
        self._exchange = Exchange(np.searchsorted(starts, places, side="right") - 1)
        self._order = np.argsort(self._exchange.send(places))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self._exchange.send(rows)[self._order]
