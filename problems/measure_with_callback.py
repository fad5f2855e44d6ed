"""The enstrophy of the flow in the bifurcation, which Tricusp does not measure by itself.

Run it with `python`, or `mpirun -n 2 python`.
"""

from collections.abc import Mapping
from functools import cache

from mpi4py import MPI

# MPI must be loaded before DOLFINx.
# isort: split
import ufl
from dolfinx import fem

import tricusp

enstrophy = {}


@cache
def enstrophy_form(velocity: fem.Function) -> fem.Form:
    """The function is the same object at every step, so its form is compiled once."""
    return fem.form(ufl.curl(velocity) ** 2 / 2 * ufl.dx)


def measure(values: Mapping[str, float | None], functions: Mapping[str, fem.Function]) -> None:
    own_part = fem.assemble_scalar(enstrophy_form(functions["velocity"]))
    enstrophy[values["time"]] = MPI.COMM_WORLD.allreduce(own_part)


tricusp.run(tricusp.load("bifurcation", {"output.pictures": False}), callback=measure)
if MPI.COMM_WORLD.rank == 0:
    peak = max(enstrophy, key=enstrophy.__getitem__)
    print(f"The enstrophy peaks at t = {peak} s, with {enstrophy[peak]:.5g} cm^2/s^2")
