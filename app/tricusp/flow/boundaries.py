"""The boundary tables, checked against the mesh."""

import numpy as np

from tricusp.errors import InputError, Mistakes
from tricusp.flow.settings import FLOW, RESISTANCE, FlowSettings, Inflow, Resistance
from tricusp.mesh.domain import ALL, Domain, Parts, without


def split_boundary(settings: FlowSettings, domain: Domain) -> Parts:
    """Every facet of the boundary gets exactly one condition."""
    if domain.dimension == 1 or domain.coordinates != domain.dimension:
        raise InputError("flow needs a volume, or a flat mesh in the x-y plane.", "mesh")
    why = "plane flow is per unit depth" if domain.dimension == 2 else "the mesh is a volume"
    with Mistakes() as mistakes:
        for condition in settings.boundary.values():
            with mistakes.at():
                if isinstance(condition, Inflow):
                    condition.flow.require_unit(FLOW[domain.dimension], why)
                elif isinstance(condition, Resistance):
                    condition.resistance.require_unit(RESISTANCE[domain.dimension], why)
        parts = domain.split_boundary(settings.boundary)
        for name, facets in parts.entities.items():
            if domain.count(domain.dimension - 1, without(facets, [domain.exterior_facets])):
                mistakes.add(f"boundary.{name}", "this lies inside the fluid. Remove its table.")
        bare = without(domain.exterior_facets, parts.entities.values())
        if domain.count(domain.dimension - 1, bare):
            _refuse_bare(bare, domain, mistakes)
        elif not any(isinstance(table, Resistance) for table in settings.boundary.values()):
            mistakes.add("boundary", 'the fluid has no way out. Give one type = "resistance".')
    return parts


def _refuse_bare(bare: np.ndarray, domain: Domain, mistakes: Mistakes) -> None:
    cure = 'Add this table, with a type such as "wall".'
    for name, facets in domain.boundaries.items():
        if name != ALL and domain.count(domain.dimension - 1, np.intersect1d(facets, bare)):
            mistakes.add(f"boundary.{name}", f'the mesh\'s "{name}" has no condition. {cure}')
            bare = without(bare, [facets])
    if count := domain.count(domain.dimension - 1, bare):
        mistakes.add(
            f"boundary.{ALL}",
            f"{count} facets are in no group and have no condition, one at "
            f"{domain.locate_facets(bare)}. {cure}",
        )
