"""A distributed mesh with its named parts."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, compute_midpoints, exterior_facet_indices

from tricusp.errors import InputError, Mistakes, suggest
from tricusp.runtime.parallel import WORLD, first_found, total

ALL = "all"


@dataclass(frozen=True)
class Groups(Mapping[str, np.ndarray]):
    """Named sets of local facets or cells, which may overlap. A number stands for its name."""

    noun: str
    members: dict[str, np.ndarray]
    numbers: dict[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            plural = "boundaries" if self.noun == "boundary" else "regions"
            hint = suggest(name, self.members, f"Its {plural} are")
            raise InputError(f'the mesh has no {self.noun} "{name}".{hint}')
        return self.members[name if name in self.members else self.numbers[name]]

    def __contains__(self, name: object) -> bool:
        return name in self.members or name in self.numbers

    def __iter__(self) -> Iterator[str]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)


class Parts:
    """Named facets or cells with one measure over them: `parts("inlet", "outlet")`.

    DOLFINx wants all the boundary integrals of a form from the same Parts; likewise for cells.
    """

    def __init__(self, mesh: Mesh, dimension: int, entities: Mapping[str, np.ndarray]) -> None:
        self.entities = dict(entities)
        on_cells = dimension == mesh.topology.dim
        kind = fem.IntegralType.cell if on_cells else fem.IntegralType.exterior_facet
        owned = mesh.topology.index_map(dimension).size_local
        data = [
            (number, fem.compute_integration_domains(kind, mesh.topology, part[part < owned]))
            for number, part in enumerate(self.entities.values())
        ]
        self._measure = ufl.Measure("dx" if on_cells else "ds", mesh, subdomain_data=data)

    def __call__(self, *names: str, degree: int | None = None) -> ufl.Measure:
        numbers = tuple(list(self.entities).index(name) for name in names)
        return self._measure(numbers if len(numbers) > 1 else numbers[0], degree=degree)


@dataclass(frozen=True)
class Domain:
    mesh: Mesh
    boundaries: Groups
    regions: Groups
    # What the mesh file holds besides, such as fibres: DG0 for its cells, P1 for its nodes.
    data: dict[str, fem.Function] = field(default_factory=dict)

    @classmethod
    def of(cls, mesh: Mesh, boundaries: Groups, regions: Groups) -> "Domain":
        """Adds `all` to both kinds of group."""
        dimension = mesh.topology.dim
        mesh.topology.create_connectivity(dimension - 1, dimension)
        mesh.topology.create_connectivity(dimension, dimension)
        cells = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
        boundaries.members.setdefault(ALL, exterior_facet_indices(mesh.topology))
        regions.members.setdefault(ALL, cells)
        return cls(mesh, boundaries, regions)

    @property
    def dimension(self) -> int:
        """Of the cells. A surface in space has 2 here and 3 coordinates."""
        return int(self.mesh.topology.dim)

    @property
    def coordinates(self) -> int:
        return int(self.mesh.geometry.dim)

    @property
    def dx(self) -> ufl.Measure:
        return ufl.Measure("dx", self.mesh)

    @cached_property
    def exterior_facets(self) -> np.ndarray:
        return exterior_facet_indices(self.mesh.topology)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box, in three coordinates."""
        x = self.mesh.geometry.x
        own = (x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf))
        corners = np.array(WORLD.allgather(own))
        return np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])

    @property
    def extent(self) -> float:
        return float(np.ptp(self.bounds, axis=0).max())

    @cached_property
    def cell_diameters(self) -> np.ndarray:
        """The greatest distance between two vertices, for each of this rank's cells."""
        count = self.mesh.topology.index_map(self.dimension).size_local
        return self.mesh.h(self.dimension, np.arange(count, dtype=np.int32))

    def count(self, dimension: int, entities: np.ndarray) -> int:
        """How many of these entities there are over all ranks."""
        owned = self.mesh.topology.index_map(dimension).size_local
        return total(int(np.count_nonzero(entities < owned)))

    def space(self, degree: int = 1, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
        return fem.functionspace(self.mesh, ("Lagrange", degree, shape))

    def split_boundary(self, names: Iterable[str]) -> Parts:
        """The facets for each [boundary.NAME] table. `all` takes those that the others leave."""
        facets = {}
        with Mistakes() as mistakes:
            for name in names:
                with mistakes.at(f"boundary.{name}"):
                    facets[name] = self.boundaries[name]
            named = {name: part for name, part in facets.items() if name != ALL}
            for first, second in combinations(named, 2):
                shared = np.intersect1d(named[first], named[second])
                if count := self.count(self.dimension - 1, shared):
                    mistakes.add(
                        f"boundary.{second}",
                        f'this shares {count} facets with "{first}", which has a condition too. '
                        "Remove one, or give the mesh groups that do not overlap.",
                    )
        if ALL in facets:
            facets[ALL] = without(facets[ALL], named.values())
        return Parts(self.mesh, self.dimension - 1, facets)

    def locate_facets(self, facets: np.ndarray) -> str:
        """Where one of these facets is, for a message."""
        midpoints = compute_midpoints(self.mesh, self.dimension - 1, facets[:1])
        point = first_found(midpoints[0] if len(midpoints) else None)
        return "" if point is None else format_point(point[: self.coordinates])


def without(entities: np.ndarray, others: Iterable[np.ndarray]) -> np.ndarray:
    return np.setdiff1d(entities, np.concatenate([entities[:0], *others]))


def format_point(point: Iterable[float]) -> str:
    return f"({', '.join(f'{coordinate:.4g}' for coordinate in point)})"
