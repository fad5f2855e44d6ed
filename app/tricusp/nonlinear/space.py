"""The space of all the unknowns. A solution is an array of this rank's own nodes' values."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem, la
from ufl.core.expr import Expr

from tricusp.inputs.formula import Formula
from tricusp.mesh.formulas import Formulas
from tricusp.nonlinear.settings import NonlinearSettings
from tricusp.runtime.parallel import WORLD


class Space:
    """The unknowns of a node lie side by side: unknown i is `x[i::components]`."""

    def __init__(self, settings: NonlinearSettings, formulas: Formulas) -> None:
        self.formulas, self.domain = formulas, formulas.domain
        self.names = list(settings.equation)
        self.components, self.degree = len(self.names), settings.method.degree
        self.scalar = self.whole = self.domain.space(self.degree)
        if self.components > 1:
            self.whole = self.domain.space(self.degree, (self.components,))
        self.index_map = self.scalar.dofmap.index_map
        self.node_count = int(self.index_map.size_local)
        self.length = self.node_count * self.components
        self.unknowns = int(self.index_map.size_global) * self.components
        self.quadrature_degree = 2 * self.degree + 2
        self._exact = settings.exact
        self._sum = la.vector(self.index_map, self.components)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.formulas.nodes(self.scalar)[: self.node_count]

    def split(self, function: Expr) -> dict[str, Expr]:
        parts = [function] if self.components == 1 else list(function)
        return dict(zip(self.names, parts, strict=True))

    def exact(self, time: Expr | None = None) -> dict[str, Expr]:
        # Adding x to a constant ties it to the mesh, without which it has no gradient.
        nothing = self.formulas.constant(0.0) * ufl.SpatialCoordinate(self.domain.mesh)[0]
        return {
            name: self.formulas.ufl(self._exact[name][0], time=time) + nothing
            for name in self.names
        }

    def assemble(self, form: fem.Form | None, extra: tuple[np.ndarray, ...] = ()) -> np.ndarray:
        """A linear form's vector. `extra` holds entries, ghosts among them, and what they gain."""
        self._sum.array[:] = 0.0
        if form is not None:
            fem.assemble_vector(self._sum.array, form)
        if extra:
            np.add.at(self._sum.array, *extra)
        if WORLD.size > 1:
            self._sum.scatter_reverse(la.InsertMode.add)
        return self._sum.array[: self.length].copy()

    def inputs_of(self, formulas: Iterable[Formula]) -> list[fem.Constant]:
        """The time and the parameters that these depend on."""
        constants = {"t": self.formulas.time, **self.formulas.parameters}
        names = {name for formula in formulas for name in formula.names}
        return [constant for name, constant in constants.items() if name in names]

    def place_of_greatest(self, values: np.ndarray) -> tuple[int, np.ndarray]:
        """Its node, or -1 on the other ranks, and its place. Of equals, the least x, y, z wins."""
        top = WORLD.allreduce(float(values.max(initial=-np.inf)), max)
        equals = np.flatnonzero(values >= top - 1e-9 * abs(top))
        node, place = -1, (np.inf,) * 3
        if len(equals):
            places = self.nodes[equals].round(12)
            first = np.lexsort(places.T[::-1])[0]
            node, place = int(equals[first]), tuple(places[first].tolist())
        best = min(WORLD.allgather(place))
        return node if place == best else -1, np.array(best)


def fill(function: fem.Function, values: np.ndarray) -> None:
    function.x.array[: len(values)] = values
    if WORLD.size > 1:
        function.x.scatter_forward()
