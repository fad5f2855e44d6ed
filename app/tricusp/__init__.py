"""Finite elements for the heart and its vessels.

result = tricusp.run(tricusp.load("bratu"), out="results/bratu")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tricusp.errors import InputError, SolveError
from tricusp.runtime.startup import load_mpi
from tricusp.runtime.version import VERSION

if TYPE_CHECKING:
    from tricusp.api import Case, Result, load, run

__all__ = ["Case", "InputError", "Result", "SolveError", "load", "run"]
__version__ = VERSION

load_mpi()


def __getattr__(name: str) -> Any:
    # DOLFINx is imported at first use, so that `tricusp --help` need not wait for it.
    if name in __all__:
        return getattr(import_module("tricusp.api"), name)
    raise AttributeError(f"module 'tricusp' has no attribute {name!r}")
