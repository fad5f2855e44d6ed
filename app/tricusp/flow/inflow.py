"""The velocity profile of an inlet."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc as assembly
from petsc4py import PETSc

from tricusp.errors import InputError
from tricusp.mesh.domain import Domain, Parts, without
from tricusp.runtime.compiler import compile_form, integrate, weights_of
from tricusp.runtime.parallel import total
from tricusp.solvers.linear import LinearSolver
from tricusp.solvers.options import UserOptions, direct


def parabolic_profile(domain: Domain, space: fem.FunctionSpace, facets: np.ndarray) -> fem.Function:
    """Fully developed flow of unit flux into an inlet of any shape and tilt.

    Its speed solves -Laplace(s) = 1 within the inlet and is zero on the rim, which gives the
    parabola on a line or a disc.
    """
    ds = Parts(domain.mesh, domain.dimension - 1, {"inlet": facets})("inlet")
    n = ufl.FacetNormal(domain.mesh)
    axes = np.eye(domain.coordinates)
    normal = np.array([integrate(ufl.dot(n, fem.Constant(domain.mesh, a)) * ds) for a in axes])
    if np.linalg.norm(normal) < 0.9 * integrate(1 * ds):
        raise InputError("an inlet must be one nearly flat opening. Give each its own boundary.")

    scalars = domain.space(space.element.basix_element.degree)
    s, v = ufl.TrialFunction(scalars), ufl.TestFunction(scalars)
    along = (ufl.Identity(domain.coordinates) - ufl.outer(n, n)) * ufl.grad(s)
    matrix = assembly.assemble_matrix(compile_form(ufl.dot(along, ufl.grad(v)) * ds))
    matrix.assemble()
    load = assembly.assemble_vector(compile_form(v * ds))
    load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def nodes(facets: np.ndarray) -> np.ndarray:
        return fem.locate_dofs_topological(scalars, domain.dimension - 1, facets)

    inside = without(nodes(facets), [nodes(without(domain.exterior_facets, [facets]))])
    index_map = scalars.dofmap.index_map
    inside = inside[inside < index_map.size_local]
    rows = PETSc.IS().createGeneral(inside + np.int32(index_map.local_range[0]), domain.mesh.comm)
    inlet_matrix = matrix.createSubMatrix(rows, rows)
    solution, inlet_load = inlet_matrix.createVecs()
    inlet_load.array[:] = load.array_r[inside]
    LinearSolver("inlet", inlet_matrix, direct(), UserOptions({})).solve(inlet_load, solution)

    profile = fem.Function(space)
    profile.x.array.reshape(-1, domain.coordinates)[inside] = np.outer(solution.array_r, normal)
    profile.x.scatter_forward()
    flux = weights_of(ufl.dot(ufl.TestFunction(space), n) * ds)
    profile.x.array[:] /= -total(flux @ profile.x.array)
    return profile
