"""What all the solvers of one problem share: the space, the data and the constant matrices."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from tricusp.errors import Mistakes
from tricusp.inputs.formula import Formula
from tricusp.nonlinear.boundaries import Boundaries
from tricusp.nonlinear.settings import NonlinearSettings
from tricusp.nonlinear.sources import Sources
from tricusp.nonlinear.space import Space
from tricusp.problem.protocol import Context
from tricusp.runtime.compiler import matrix_of
from tricusp.runtime.parallel import smallest


class Model:
    def __init__(self, settings: NonlinearSettings, context: Context) -> None:
        self.settings, self.context = settings, context
        self.domain, self.formulas = context.domain, context.formulas
        self.space = Space(settings, context.formulas)
        with Mistakes() as mistakes:
            with mistakes.at():
                self.boundaries = Boundaries(settings, self.space)
            with mistakes.at():
                self.sources = Sources(settings, self.space)
            for equation in settings.equation.values():
                self._check_diffusion(equation.diffusion, mistakes)

    def _check_diffusion(self, diffusion: Formula, mistakes: Mistakes) -> None:
        if diffusion.variables and diffusion.variables <= {"x", "y", "z"}:
            values = diffusion(self.space.nodes)
            if (least := smallest(float(np.nanmin(values, initial=0.0)))) < -1e-12:
                mistakes.add(
                    diffusion.key, f"this falls to {least:.3g}. Keep it from going negative."
                )

    def set_time(self, t: float) -> None:
        self.formulas.time.value = t
        self.update()

    def update(self) -> None:
        """Bring the boundary values and the sources up to the time and the parameters."""
        self.boundaries.update()
        self.sources.update()

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the Jacobian is."""
        (name, equation), *others = self.settings.equation.items()
        formulas = [*equation.terms, *self.settings.fluxes(name)]
        has_slope = any(uses_gradient(formula, name) for formula in formulas)
        return not (others or has_slope or name in equation.diffusion.names)

    @cached_property
    def mass(self) -> PETSc.Mat:
        u, v = ufl.TrialFunction(self.space.whole), ufl.TestFunction(self.space.whole)
        return matrix_of(ufl.inner(u, v) * self.domain.dx)

    def stiffness(self, weight: np.ndarray | float = 1.0) -> PETSc.Mat:
        """With a weight for each of this rank's cells."""
        u, v = ufl.TrialFunction(self.space.whole), ufl.TestFunction(self.space.whole)
        factor = fem.Function(fem.functionspace(self.domain.mesh, ("DG", 0)))
        factor.x.array[: len(self.domain.cell_diameters)] = weight
        return matrix_of(factor * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.domain.dx)

    def times(self, matrix: PETSc.Mat, x: np.ndarray) -> np.ndarray:
        right, left = self._vectors
        right.array[:] = x
        matrix.mult(right, left)
        return left.array_r.copy()

    @cached_property
    def _vectors(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        return self.mass.createVecs()


def uses_gradient(formula: Formula, name: str) -> bool:
    has_norm = any(node.op == "gradient_norm" and node.name == name for node in formula.tree.walk())
    return has_norm or not formula.names.isdisjoint(f"{name}_{axis}" for axis in "xyz")


def uses_value(formula: Formula, name: str) -> bool:
    return any(node.op == "name" and node.name == name for node in formula.tree.walk())
