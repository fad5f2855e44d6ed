"""The discrete equations, in the one shape that every solver here needs:

N(x) + shift M x + offset = 0,    x = held_values on the held rows.

N is the steady residual and M the mass matrix. A time step sets `shift` and `offset`.
"""

from typing import Literal

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc as assembly
from petsc4py import PETSc

from tricusp.nonlinear import forms
from tricusp.nonlinear.model import Model
from tricusp.nonlinear.space import fill
from tricusp.runtime.compiler import compile_form

# "super" drops the gradient term. "yosida" cuts it off at the slope `level`, and lags the reaction.
type Variant = Literal["whole", "super", "yosida"]


class System:
    def __init__(self, model: Model, variant: Variant = "whole") -> None:
        self.model, self.variant = model, variant
        space, formulas = model.space, model.formulas
        self.components = space.components
        names = space.names[0] if space.components == 1 else f"({', '.join(space.names)})"
        ending = "" if variant == "whole" else f"_{variant}"
        # For messages, and as the prefix in [petsc].
        self.name, self.prefix = names + ending, "_".join(space.names) + ending
        self.u = fem.Function(space.whole)
        self.lagged = fem.Function(space.whole) if variant == "yosida" else self.u
        self.level = formulas.constant(1.0)
        self.reaction_factor = formulas.constant(1.0)
        self._shift = formulas.constant(0.0)
        self.shift = 0.0
        self.offset: np.ndarray | float = 0.0
        # The values are the boundary's own array, and so follow the time.
        self.held_rows, self.held_values = model.boundaries.rows, model.boundaries.values

        residual, step = self._form(), ufl.TrialFunction(space.whole)
        dx = model.domain.dx(degree=space.quadrature_degree)
        mass = self._shift * ufl.inner(step, ufl.TestFunction(space.whole)) * dx
        self._residual = compile_form(residual)
        self._jacobian = compile_form(ufl.derivative(residual, self.u, step) + mass)
        self.matrix = assembly.create_matrix(self._jacobian)
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ZERO_ROWS, True)

    def _form(self) -> ufl.Form:
        model, space, formulas = self.model, self.model.space, self.model.formulas
        unknowns, tests = space.split(self.u), space.split(ufl.TestFunction(space.whole))
        dx, form = model.domain.dx(degree=space.quadrature_degree), 0
        for name, equation in model.settings.equation.items():
            alpha, k = (formulas.ufl(term, unknowns) for term in equation.terms[:2])
            F = forms.term(equation.reaction, space.split(self.lagged), formulas)
            G = ufl.zero()
            if self.variant == "yosida":
                G = forms.yosida(equation.gradient_term, unknowns, self.level, formulas)
            elif self.variant == "whole":
                G = forms.term(equation.gradient_term, unknowns, formulas)
            u, v = unknowns[name], tests[name]
            is_polynomial = model.domain.cell.is_affine and not equation.diffusion.variables
            form += forms.diffusion(
                u, v, k, dx(degree=2 * space.degree - 2) if is_polynomial else dx
            )
            form += forms.lower_order(u, v, alpha, G, self.reaction_factor * F, dx)
            form -= model.boundaries.flux(name, v, unknowns)
        return form

    def held(self, x: np.ndarray) -> np.ndarray:
        """A copy that meets the boundary values."""
        x = x.copy()
        x[self.held_rows] = self.held_values
        return x

    def steady_residual(self, x: np.ndarray) -> np.ndarray:
        """N(x), with x as it is and the held rows too."""
        fill(self.u, x)
        return self.model.space.assemble(self._residual) - self.model.sources.vector

    def residual(self, x: np.ndarray) -> np.ndarray:
        x = self.held(x)
        residual = self.steady_residual(x) + self.offset
        if self.shift:
            residual += self.shift * self.model.times(self.model.mass, x)
        residual[self.held_rows] = 0.0
        return residual

    def linearise(self, x: np.ndarray) -> None:
        fill(self.u, self.held(x))
        self._shift.value = self.shift
        self.matrix.zeroEntries()
        assembly.assemble_matrix(self.matrix, self._jacobian)
        self.matrix.assemble()
        self.eliminate(self.matrix)

    def eliminate(self, matrix: PETSc.Mat, diagonal: float = 1.0) -> None:
        rows = self.held_rows + matrix.getOwnershipRange()[0]
        matrix.zeroRowsColumns(rows.astype(PETSc.IntType), diagonal)

    def make_steady(self) -> None:
        self.shift, self.offset = 0.0, 0.0
