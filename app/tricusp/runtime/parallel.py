"""Keeping the ranks together: shared verdicts, small reductions, and one exit for all."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

from tricusp.errors import InputError

WORLD = MPI.COMM_WORLD
IS_ROOT = WORLD.rank == 0

# How long a failed rank waits for the others to fail too, before it ends them.
PATIENCE_SECONDS = 5.0


def on_root[T](work: Callable[[], T]) -> T:
    """Do `work` on rank 0 alone; every rank gets its result, or its InputError or OSError."""
    result: T | None = None
    failure: Exception | None = None
    if IS_ROOT:
        try:
            result = work()
        except (InputError, OSError) as error:
            failure = error
    if WORLD.size > 1:
        _rest_until(WORLD.Ibarrier())
        result, failure = WORLD.bcast((result, failure))
    if failure is not None:
        raise failure
    return result  # type: ignore[return-value]


def total[T](local: T) -> T:
    """Of a number or an array."""
    return _reduced(local, MPI.SUM)


def largest[T](local: T) -> T:
    """MPI may drop a nan here; a sum keeps it."""
    return _reduced(local, MPI.MAX)


def smallest[T](local: T) -> T:
    return _reduced(local, MPI.MIN)


def _reduced(local: Any, operation: MPI.Op) -> Any:
    """Through buffers, since pickling would cost more than a small step does."""
    if WORLD.size == 1:
        return local.copy() if isinstance(local, np.ndarray) else local
    # One type on the wire, or a rank with nothing to add, whose sum is the int 0, would differ.
    values = np.array(local, dtype=float, order="C")
    WORLD.Allreduce(MPI.IN_PLACE, values, op=operation)
    if isinstance(local, np.ndarray):
        return values.astype(local.dtype, copy=False) if local.dtype.kind == "i" else values
    is_whole = isinstance(local, int | np.integer) and values.item().is_integer()
    return int(values) if is_whole else float(values)


def first_found[T](local: T | None) -> T | None:
    """What the lowest rank that found anything found."""
    return next((found for found in WORLD.allgather(local) if found is not None), None)


def check_launcher() -> None:
    """A foreign mpirun starts N copies of rank 0, which would all write the same files."""
    launched = int(os.environ.get("PMI_SIZE") or os.environ.get("OMPI_COMM_WORLD_SIZE") or 1)
    if launched > 1 and WORLD.size == 1:
        raise InputError(
            f"mpirun started {launched} processes that cannot see each other: it belongs to "
            "another MPI than mpi4py does. `tricusp doctor` shows which one to use."
        )


@contextmanager
def failing_together() -> Iterator[None]:
    """Let an exception pass if every rank raises one; otherwise report it once and abort.

    Without this, the other ranks would wait for the failed one for ever.
    """
    if WORLD.size == 1:
        yield
        return
    channel = _failure_channel()
    try:
        yield
    except BaseException as error:
        if not _rest_until(channel.Ibarrier(), PATIENCE_SECONDS):
            _abort(channel, error)
        raise


def explain(error: BaseException) -> tuple[str, int]:
    """The message and the exit code for an exception that ends the program."""
    if isinstance(error, InputError):
        return str(error), 2
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted.", 130
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}.", 2
    trace = "".join(traceback.format_exception(error))
    return f"{trace}Tricusp failed on rank {WORLD.rank}; please report the lines above.", 1


@cache
def _failure_channel() -> MPI.Comm:
    return WORLD.Dup()


def _abort(channel: MPI.Comm, error: BaseException) -> None:
    # Several ranks may have failed: each silences those above it.
    for rank in range(channel.rank + 1, channel.size):
        channel.isend(None, dest=rank)
    time.sleep(0.5)
    if channel.iprobe():
        time.sleep(2 * PATIENCE_SECONDS)
    message, code = explain(error)
    print(message, file=sys.stderr, flush=True)
    time.sleep(0.2)  # mpirun drops what it has not yet forwarded
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
    WORLD.Abort(code)
    # MPICH's returns at once, and a normal exit would send the waiting ranks a message to choke on.
    time.sleep(PATIENCE_SECONDS)
    os._exit(code)


def _rest_until(request: MPI.Request, seconds: float = float("inf")) -> bool:
    """Wait without spinning, which would take a core from the rank that works."""
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > seconds:
            return False
        time.sleep(min(waited / 10, 0.01))
    return True
