"""A heated rod whose right end loses heat: a problem built in Python, and a condition added to it.

Run it with `python`, or `mpirun -n 2 python`.
"""

from mpi4py import MPI

import tricusp

insulated = tricusp.load(
    {
        "problem": "elliptic",
        "mesh": {"shape": "interval", "size": [1], "cells": [100]},
        "equation": {"u": {"source": 1}},
        "boundary": {"xmin": {"u": 0}},
        "probes": {"end": [1]},
        "output": {"pictures": False},
    }
)

for loss in (0, 1, 4):
    # The inward flux depends on u, which makes it a Robin condition.
    cooled = insulated.changed({"boundary.xmax.u": {"flux": f"-{loss} * u"}})
    result = tricusp.run(cooled)
    if MPI.COMM_WORLD.rank == 0:
        print(f"loss {loss}: u(1) = {result.values['end.u']:.6f}, exactly {0.5 / (1 + loss):.6f}")
