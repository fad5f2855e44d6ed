"""Subdomains: equal boxes over the mesh, cut along its cells, whatever the ranks' shares."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from dolfinx import fem
from dolfinx.mesh import compute_midpoints

from tricusp.errors import InputError
from tricusp.mesh.domain import owned_cells
from tricusp.mesh.sharing import touched_by
from tricusp.nonlinear.kinetics import growth_rates, pointwise
from tricusp.nonlinear.model import Model
from tricusp.nonlinear.space import fill
from tricusp.nonlinear.system import System
from tricusp.results.field import Field
from tricusp.runtime.parallel import WORLD, largest, total
from tricusp.solvers.schwarz import Subdomain, solver_rank

# By dimension: a box of side below c0 / sqrt(c - alpha) keeps its problem coercive.
_C0 = {1: math.sqrt(2), 2: math.pi, 3: math.pi}


class Boxes:
    """Numbered along x first. Those that hold no cell are left out."""

    def __init__(self, model: Model, counts: Sequence[int]) -> None:
        self.counts, self._space = tuple(counts), model.space
        domain = model.domain
        cells = owned_cells(domain.mesh)
        low, high = domain.bounds[:, : len(counts)]
        middles = compute_midpoints(domain.mesh, domain.dimension, cells)[:, : len(counts)]
        fractions = (middles - low) / np.where(high > low, high - low, 1.0)
        places = np.minimum(np.floor(fractions * counts + 1e-9).astype(int), np.array(counts) - 1)
        boxes = np.ravel_multi_index(tuple(places.T), self.counts, order="F")
        occupied = np.unique(np.concatenate(WORLD.allgather(np.unique(boxes))))
        self.count, self.labels = len(occupied), np.searchsorted(occupied, boxes)
        self._cell_nodes = model.space.scalar.dofmap.list[: len(cells)]

    def _touched(self, cells: np.ndarray) -> np.ndarray:
        return touched_by(self._space.scalar, cells)

    def closure(self, number: int) -> np.ndarray:
        return self._touched(self.labels == number)[: self._space.node_count]

    def interior(self, number: int, overlap: int) -> np.ndarray:
        """Which of this rank's nodes lie within the box, once it is widened by layers of cells."""
        cells = self.labels == number
        for _ in range(overlap):
            cells = self._touched(cells)[self._cell_nodes].any(axis=1)
        return ~self._touched(~cells)[: self._space.node_count]

    @cached_property
    def owners(self) -> np.ndarray:
        """For each of this rank's nodes, the last box that it touches."""
        owners = np.zeros(self._space.node_count, dtype=int)
        for number in range(1, self.count):
            owners[self.closure(number)] = number
        return owners

    def for_schwarz(self, overlap: int) -> list[Subdomain]:
        """The subdomains that this rank solves, with their nodes in the order of x."""
        space, mine = self._space, []
        for number in range(self.count):
            inside = self.interior(number, overlap) if overlap else self.closure(number)
            nodes = np.flatnonzero(inside)
            share = np.column_stack(
                [nodes + space.index_map.local_range[0], self.owners[nodes], space.nodes[nodes, 0]]
            )
            shares = WORLD.gather(share, solver_rank(number, self.count))
            if shares is not None:
                whole = np.concatenate(shares)
                indices, owners, _ = whole[np.argsort(whole[:, 2])].T
                rows = indices.astype(int)[:, None] * space.components + np.arange(space.components)
                is_kept = np.repeat(owners == number, space.components)
                mine.append(Subdomain(number, rows.ravel(), is_kept))
        return mine


class Decomposition:
    """The subdomains in use, the field that shows them, and the count at each Newton step."""

    def __init__(self, model: Model, overlapping: bool = False) -> None:
        self._model, method, domain = model, model.settings.method, model.domain
        self.is_robin = domain.coordinates == 1 and not overlapping
        self.overlap = 0 if self.is_robin else method.overlap or (10 if overlapping else 2)
        if self.is_robin and method.overlap is not None:
            raise InputError("in 1D the subdomains do not overlap. Remove this.", "method.overlap")
        if method.robin is not None and not self.is_robin:
            raise InputError(
                "only subdomains in 1D meet by Robin's condition. Remove this.", "method.robin"
            )
        self._is_adaptive = method.decomposition == "adaptive"
        counts = (
            [1] * domain.coordinates if self._is_adaptive else self._fixed(method.decomposition)
        )
        function = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
        self.field = Field("subdomain", function, in_series=False, view="labels")
        self._counts: list[int] = []
        self._most = 0
        self._use(counts)

    def _fixed(self, given: Sequence[int]) -> list[int]:
        domain = self._model.domain
        axes, key = domain.coordinates, "method.decomposition"
        if len(given) != axes:
            example = [2] * axes
            raise InputError(f"give the subdomains along each of {axes} axes, as {example}.", key)
        if math.prod(given) > (cells := total(len(domain.cell_diameters))):
            raise InputError(f"the mesh has only {cells} cells. Ask for fewer subdomains.", key)
        return list(given)

    def _use(self, counts: Sequence[int]) -> None:
        self.boxes = Boxes(self._model, counts)
        self._subdomains: list[Subdomain] | None = None
        # A steady run has one frame, which shows its finest division.
        if self._model.settings.problem == "parabolic" or self.boxes.count >= self._most:
            self._most = self.boxes.count
            fill(self.field.function, self.boxes.labels + 1)

    def divide(self, system: System) -> tuple[int, list[Subdomain]]:
        """For the Jacobian that `system` has just assembled."""
        if self._is_adaptive and (counts := self._by_size_rule(system)) != self.boxes.counts:
            self._use(counts)
        if self._subdomains is None:
            self._subdomains = self.boxes.for_schwarz(self.overlap)
        self._counts.append(self.boxes.count)
        return self.boxes.count, self._subdomains

    def take_counts(self) -> list[int]:
        """The number of subdomains at each Newton step since this was last asked."""
        counts, self._counts = self._counts, []
        return counts or [self.boxes.count]

    def _by_size_rule(self, system: System) -> tuple[int, ...]:
        model, domain, space = self._model, self._model.domain, self._model.space
        x = system.u.x.array[: space.length]
        values, excess = x.reshape(-1, space.components), 0.0
        rates = growth_rates(model, x) - system.shift
        for equation, rate in zip(model.settings.equation.values(), rates.T, strict=True):
            k = pointwise(model, equation.diffusion, values, space.nodes, slope=1.0)
            excess = max(excess, float((rate[k > 0] / k[k > 0]).max(initial=0.0)))
        sides = np.ptp(domain.bounds, axis=0)[: domain.coordinates]
        counts = np.floor(sides * math.sqrt(largest(excess)) / _C0[domain.dimension]) + 1
        # A subdomain keeps a few cells across.
        most = max(total(len(domain.cell_diameters)) ** (1 / domain.dimension) // 4, 1)
        return tuple(int(count) for count in np.minimum(counts, most))
