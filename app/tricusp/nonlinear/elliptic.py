"""A steady equation or system, solved by Newton's method."""

import numpy as np
import ufl
from basix.ufl import mixed_element
from dolfinx import fem

from tricusp.errors import Mistakes, suggest
from tricusp.inputs.scope import check_name
from tricusp.nonlinear import forms
from tricusp.nonlinear.settings import EllipticSettings
from tricusp.problem.clock import Clock
from tricusp.problem.initial import apply_patches
from tricusp.problem.protocol import Context, Problem, State
from tricusp.results.field import Field
from tricusp.solvers.newton import NewtonSolver
from tricusp.solvers.options import DIRECT_LIMITS, direct, multigrid


class EllipticProblem(Problem):
    def __init__(self, settings: EllipticSettings, context: Context) -> None:
        domain, degree = context.domain, settings.method.degree
        names = list(settings.equation)
        own = domain.space(degree)
        space = fem.functionspace(domain.mesh, mixed_element([own.ufl_element()] * len(names)))
        self._u = fem.Function(space)
        # Each unknown's own space, and its places in the space of all.
        self._parts = {name: space.sub(i).collapse() for i, name in enumerate(names)}
        self.fields = [Field(name, fem.Function(own)) for name, (own, _) in self._parts.items()]
        self.clock = Clock()
        self.units = {}
        self.unknowns = space.dofmap.index_map.size_global

        with Mistakes() as mistakes:
            for name in names:
                with mistakes.at(f"equation.{name}"):
                    check_name(name, ["time"])
            with mistakes.at():
                apply_patches(settings.initial, self.fields, context.formulas)
            conditions = self._conditions(settings, context)

        v = ufl.TestFunction(space)
        unknowns = {name: self._u[i] for i, name in enumerate(names)}
        dx = domain.dx(degree=2 * degree + 2)
        residual = sum(
            forms.residual(equation, self._u[i], v[i], unknowns, context.formulas, dx)
            for i, equation in enumerate(settings.equation.values())
        )
        linear = direct() if self.unknowns <= DIRECT_LIMITS[domain.dimension] else multigrid()
        self._newton = NewtonSolver(
            "_".join(names), residual, self._u, conditions, linear, context.petsc
        )

    def _conditions(self, settings: EllipticSettings, context: Context) -> list[fem.DirichletBC]:
        domain, formulas, space = context.domain, context.formulas, self._u.function_space
        conditions = []
        with Mistakes() as mistakes:
            for boundary, table in settings.boundary.items():
                for name in table.keys() - self._parts.keys():
                    hint = suggest(name, self._parts, "The unknowns are")
                    mistakes.add(f"boundary.{boundary}.{name}", f'"{name}" is no unknown.{hint}')
                if not table:
                    mistakes.add(f"boundary.{boundary}", "this table is empty. Fill or remove it.")
            for i, (name, (own, _)) in enumerate(self._parts.items()):
                values = {b: table[name] for b, table in settings.boundary.items() if name in table}
                facets = domain.split_boundary(values).entities
                # `all` comes first, so that a named boundary keeps the nodes that they share.
                for boundary in sorted(values, key=lambda boundary: boundary != "all"):
                    dofs = fem.locate_dofs_topological(
                        (space.sub(i), own), domain.dimension - 1, facets[boundary]
                    )
                    value = fem.Function(own)
                    points = formulas.nodes(own)[dofs[1]]
                    value.x.array[dofs[1]] = formulas.at(values[boundary], points)
                    conditions.append(fem.dirichletbc(value, dofs, space.sub(i)))
        return conditions

    def advance(self) -> None:
        places = [np.ravel(places) for _, places in self._parts.values()]
        for field, own in zip(self.fields, places, strict=True):
            self._u.x.array[own] = field.function.x.array
        self._newton.solve()
        for field, own in zip(self.fields, places, strict=True):
            field.function.x.array[:] = self._u.x.array[own]
        self.clock.tick()

    def state(self) -> State:
        return {field.name: field.function for field in self.fields}
