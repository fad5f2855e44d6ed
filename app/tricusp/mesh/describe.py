"""A mesh in numbers, for `tricusp check`."""

from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

from tricusp.mesh.domain import Domain, Groups, Parts
from tricusp.runtime.compiler import compile_form, integrate
from tricusp.runtime.parallel import largest, smallest


@dataclass(frozen=True)
class GroupSize:
    name: str
    number: str
    count: int
    # The length, area or volume. Facets inside the domain have none.
    size: float
    centre: list[float]


def cell_size_range(domain: Domain) -> tuple[float, float]:
    diameters = domain.cell_diameters
    return smallest(diameters.min(initial=np.inf)), largest(diameters.max(initial=0.0))


def group_sizes(domain: Domain, groups: Groups, dimension: int) -> list[GroupSize]:
    numbers = {name: number for number, name in groups.numbers.items()}
    x = ufl.SpatialCoordinate(domain.mesh)
    # One form gives the size and each moment, so that only one is compiled.
    weights = fem.Constant(domain.mesh, np.zeros(domain.coordinates + 1))
    integrand = ufl.dot(weights, ufl.as_vector([1, *x]))
    sizes = []
    for name, entities in groups.items():
        form = compile_form(integrand * Parts(domain.mesh, dimension, {name: entities})(name))
        moments = []
        for weights.value in np.eye(domain.coordinates + 1):
            moments.append(integrate(form))
        size = moments[0]
        centre = [moment / size for moment in moments[1:]] if size else []
        centre = [0.0 if abs(c) < 1e-12 * domain.extent else c for c in centre]
        count = domain.count(dimension, entities)
        sizes.append(GroupSize(name, numbers.get(name, ""), count, size, centre))
    return sizes
