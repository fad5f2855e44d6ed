"""Boundary conditions: the entries whose values are given, and the fluxes' part of the form."""

import numpy as np
import ufl

from tricusp.errors import Mistakes
from tricusp.inputs.formula import Formula
from tricusp.mesh.domain import Parts
from tricusp.mesh.sharing import on_sides
from tricusp.nonlinear import forms
from tricusp.nonlinear.settings import NonlinearSettings
from tricusp.nonlinear.space import Space


class Boundaries:
    """`rows` are this rank's entries with a given value, and `values` those values, now."""

    def __init__(self, settings: NonlinearSettings, space: Space) -> None:
        self._settings, self._space = settings, space
        domain = space.domain
        self._given: list[tuple[np.ndarray, Formula]] = []
        flux_facets = {}
        with Mistakes():
            for index, name in enumerate(space.names):
                conditions = settings.conditions(name)
                sides = domain.split_sides(conditions)
                # `all` comes first, so that a named boundary keeps the nodes that they share.
                for boundary in sorted(conditions, key=lambda boundary: boundary != "all"):
                    value = conditions[boundary].value
                    if value is None:
                        flux_facets[f"{name}.{boundary}"] = domain.facets_of(sides[boundary])
                        continue
                    is_held = on_sides(space.scalar, sides[boundary])[: space.node_count]
                    rows = np.flatnonzero(is_held) * space.components + index
                    formula = settings.exact[name][0] if value == "manufactured" else value
                    self._given.append((rows, formula))
        self._ds = Parts(domain.mesh, domain.dimension - 1, flux_facets) if flux_facets else None
        self.rows = np.unique(np.concatenate([np.zeros(0, int), *(r for r, _ in self._given)]))
        self.values = np.zeros(len(self.rows))
        self._inputs = space.inputs_of(formula for _, formula in self._given)
        self._evaluated_at: list[float] | None = None
        self.update()

    def update(self) -> None:
        now = [float(constant.value) for constant in self._inputs]
        if now == self._evaluated_at:
            return
        self._evaluated_at, space = now, self._space
        for rows, formula in self._given:
            is_uniform = formula.variables <= {"t"}
            points = np.zeros((1, 3)) if is_uniform else space.nodes[rows // space.components]
            self.values[np.searchsorted(self.rows, rows)] = space.formulas.at(formula, points)

    def flux(self, name: str, v: ufl.core.expr.Expr, unknowns: forms.Unknowns) -> ufl.Form | int:
        """The inward flux of one unknown, tested with v."""
        space, form = self._space, 0
        for boundary, condition in self._settings.conditions(name).items():
            if condition.flux is None or self._ds is None:
                continue
            if condition.flux == "manufactured":
                exact, equation = space.exact(), self._settings.equation[name]
                flux = forms.manufactured_flux(equation, exact[name], exact, space.formulas)
            else:
                flux = space.formulas.ufl(condition.flux, unknowns)
            form += flux * v * self._ds(f"{name}.{boundary}", degree=space.quadrature_degree)
        return form
