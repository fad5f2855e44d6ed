"""A mesh in numbers: for `tricusp check`, and to notice a wrong unit."""

from dataclasses import dataclass

import numpy as np

from tricusp.mesh.domain import ALL, Domain
from tricusp.runtime.notices import warn
from tricusp.runtime.parallel import largest, smallest, total

# By a family's base length: what it models, and the least and the greatest extent of that.
_USUAL_EXTENTS = {"cm": ("a blood vessel", 0.05, 250.0), "mm": ("heart tissue", 0.5, 2500.0)}
# In cm: from an arteriole to the aorta.
_USUAL_CALIBRES = (0.03, 3.0)


@dataclass(frozen=True)
class GroupSize:
    name: str
    number: str
    count: int
    # The length, area or volume.
    size: float
    centre: list[float]
    # Whether some of a boundary's facets lie between cells.
    is_inside: bool = False


def cell_size_range(domain: Domain) -> tuple[float, float]:
    diameters = domain.cell_diameters
    return smallest(diameters.min(initial=np.inf)), largest(diameters.max(initial=0.0))


def boundary_size(domain: Domain, name: str = "") -> GroupSize:
    """Without a name, of the whole exterior."""
    sides, facet = domain.sides.get(name, domain.exterior_sides), domain.cell.facet
    points = domain.mesh.geometry.x[:, : domain.coordinates]
    nodes = domain.cell.side_nodes(domain.mesh.geometry.dofmaps[0], sides)
    is_outer = np.isin(sides, domain.exterior_sides)
    # A facet between two cells is a side of both.
    moments = facet.moments(points, nodes[is_outer]) + facet.moments(points, nodes[~is_outer]) / 2
    outer, inner = total(int(is_outer.sum())), total(int((~is_outer).sum())) // 2
    return _size(domain, name, domain.boundaries.numbers, outer + inner, moments, inner > 0)


def region_size(domain: Domain, name: str) -> GroupSize:
    geometry, cells = domain.mesh.geometry, domain.regions[name]
    moments = domain.cell.moments(geometry.x[:, : domain.coordinates], geometry.dofmaps[0][cells])
    return _size(domain, name, domain.regions.numbers, total(len(cells)), moments, False)


def warn_of_unit(domain: Domain, base: str, is_file: bool) -> None:
    """For a mesh whose unit the user has not given."""
    if base not in _USUAL_EXTENTS:
        return
    subject, least, most = _USUAL_EXTENTS[base]
    size, measure, read_as = domain.extent, "long", domain.file_unit or base
    # A vessel in millimetres may be of a likely length in centimetres, but not of a likely width.
    is_vessel = base == "cm" and is_file and domain.dimension == domain.coordinates > 1
    if is_vessel and least <= size <= most:
        ratio = region_size(domain, ALL).size / boundary_size(domain).size
        size, measure, (least, most) = 2 * (domain.dimension - 1) * ratio, "wide", _USUAL_CALIBRES
    if least <= size <= most:
        return
    if size < least:
        guess = "mm" if read_as == "um" else "m"
    else:
        guess = "mm" if base == "cm" and size < 10 * most else "um"
    warn(
        f"The mesh is about {size:.3g} {base} {measure}, which is unusual for {subject}. If its "
        f'coordinates are in {guess}, add unit = "{guess}" to [mesh]; if the size is right, '
        f'unit = "{read_as}" silences this.'
    )


def _size(
    domain: Domain,
    name: str,
    numbers: dict[str, str],
    count: int,
    moments: np.ndarray,
    is_inside: bool,
) -> GroupSize:
    size, *first_moments = total(moments).tolist()
    centre = [moment / size for moment in first_moments] if size else []
    centre = [0.0 if abs(c) < 1e-12 * domain.extent else c for c in centre]
    number = ", ".join(number for number, owner in numbers.items() if owner == name)
    return GroupSize(name, number, count, size, centre, is_inside)
