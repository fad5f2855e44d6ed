"""Whether the mesh is fine enough for the front of the wave."""

import math

import numpy as np

from tricusp.cardiac.regions import Regions
from tricusp.cardiac.stepping.system import System
from tricusp.runtime.notices import warn
from tricusp.runtime.parallel import total

_SAMPLED_CELLS = 20_000


def check_resolution(system: System, regions: Regions) -> None:
    """The front is about sqrt(D tau) wide, where D is across the fibres and tau is the rise time.

    The factors mark errors of some 10 to 20% in the speed.
    """
    grid, tissue = system.grid, system.operators.tissue
    if system.membrane.is_two_variable:
        rate = system.extreme_rates()[0]
        if not rate:
            return
        factor = 1.4 * math.sqrt(system.upstroke / rate)
    else:
        factor = 2.5  # a sodium upstroke takes about 1 ms
    stride = total(len(regions.tissue_cells)) // _SAMPLED_CELLS + 1
    cells = regions.tissue_cells[::stride]
    edges = grid.edges(cells)
    # The spacing of the regular grid whose cells are as large.
    sizes = abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))) ** (0.5 / grid.domain.dimension)
    widths = factor * np.sqrt(tissue.diffusivities(tissue.monodomain, cells).min(axis=1))
    coarse = (sizes > widths) & (widths > 0)
    sums = [len(cells), coarse.sum(), sizes[coarse].sum(), widths[coarse].sum()]
    sampled, count, size, width = total(np.array(sums, dtype=float))
    if count > sampled / 4:
        warn(
            f"The mesh is too coarse for the wave front: its cells are about {size / count:.2g} "
            f"mm, and the slowest direction needs {width / count:.2g} mm or less. The wave's "
            "speed will be wrong, or it may stop. Refine the mesh."
        )
