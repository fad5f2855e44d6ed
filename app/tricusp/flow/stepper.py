"""One linear solve per step, with the convecting velocity taken from earlier steps."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc as assembly
from petsc4py import PETSc

from tricusp.errors import blame
from tricusp.flow import forms
from tricusp.flow.inflow import parabolic_profile
from tricusp.flow.settings import FlowSettings, Inflow, Resistance
from tricusp.mesh.domain import Parts
from tricusp.problem.protocol import Context
from tricusp.runtime.compiler import compile_form, integrate
from tricusp.solvers.linear import LinearSolver
from tricusp.solvers.multistep import SCHEMES
from tricusp.solvers.options import direct

# Both treat convection as the multistep schemes treat reaction: by extrapolation.
_SCHEMES = {"backward-euler": SCHEMES["imex-euler"], "bdf2": SCHEMES["sbdf2"]}


class FlowStepper:
    def __init__(self, settings: FlowSettings, context: Context, parts: Parts, dt: float) -> None:
        domain, constant = context.domain, context.formulas.constant
        self._scheme, self._dt = _SCHEMES[settings.time.scheme], dt
        self._is_implicit = settings.method.outlets == "implicit"
        self._outlets = {n: b for n, b in settings.boundary.items() if isinstance(b, Resistance)}
        velocities, pressures = domain.space(2, (domain.coordinates,)), domain.space(1)
        both = basix.ufl.mixed_element([velocities.ufl_element(), pressures.ufl_element()])
        space = fem.functionspace(domain.mesh, both)
        self.unknowns = space.dofmap.index_map.size_global
        self.velocity, self.older_velocity = fem.Function(velocities), fem.Function(velocities)
        self.pressure = fem.Function(pressures)
        self._solution = fem.Function(space)

        (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
        rho, mu = constant(settings.fluid.density), constant(settings.fluid.viscosity)
        self._a, self._b = a, b = constant(np.zeros(3)), constant(np.zeros(3))
        acceleration = a[0] * u + a[1] * self.velocity + a[2] * self.older_velocity
        wind = b[1] * self.velocity + b[2] * self.older_velocity
        n, dx = ufl.FacetNormal(domain.mesh), domain.dx
        form = (
            forms.inertia(acceleration, v, rho, dx)
            + forms.convection(u, v, wind, rho, dx)
            + forms.stokes(u, p, v, q, mu, dx)
        )
        for name, outlet in self._outlets.items():
            form += forms.backflow(u, v, wind, n, rho, parts(name))
            if not self._is_implicit:
                strength = constant(outlet.resistance.value * integrate(1 * parts(name)))
                form += forms.outlet_damping(u - self.velocity, v, n, strength, parts(name))
        self._left, self._right = compile_form(ufl.lhs(form)), compile_form(ufl.rhs(form))
        # An outlet's pressure P loads the system by -P flux, and its flow is flux . solution.
        self._fluxes = [_assembled(ufl.dot(v, n) * parts(name)) for name in self._outlets]

        self._given = fem.Function(velocities)
        self._inflows = []
        for name, inflow in settings.boundary.items():
            if isinstance(inflow, Inflow):
                with blame(f"boundary.{name}"):
                    profile = parabolic_profile(domain, velocities, parts.entities[name])
                self._inflows.append((inflow.flow, profile))
        closed = [parts.entities[name] for name in settings.boundary if name not in self._outlets]
        facets = np.concatenate([domain.exterior_facets[:0], *closed])
        dofs = fem.locate_dofs_topological((space.sub(0), velocities), domain.dimension - 1, facets)
        self._conditions = [fem.dirichletbc(self._given, dofs, space.sub(0))]
        self._free_fluxes = [flux.copy() for flux in self._fluxes]
        for flux in self._free_fluxes:
            assembly.set_bc(flux, self._conditions, alpha=0.0)
        self._responses = [flux.duplicate() for flux in self._fluxes]

        self._matrix = assembly.create_matrix(self._left)
        self._load = assembly.create_vector(space)
        self._solver = LinearSolver("flow", self._matrix, direct(), context.petsc)

    def step(self, time: float, old_flows: np.ndarray, is_first: bool) -> None:
        scheme = _SCHEMES["backward-euler"] if is_first else self._scheme
        self._a.value = np.array([*scheme.a, 0][:3]) / self._dt
        self._b.value = [*scheme.b, 0][:3]
        self._given.x.array[:] = sum(q.at_time(time) * shape.x.array for q, shape in self._inflows)
        self._assemble()

        resistances = np.array([outlet.resistance.value for outlet in self._outlets.values()])
        pressures = np.array([o.distal_pressure.at_time(time) for o in self._outlets.values()])
        if not self._is_implicit:
            pressures += resistances * old_flows
        self._load.maxpy(-pressures, self._free_fluxes)
        solution = self._solution.x.petsc_vec
        self._solver.solve(self._load, solution)
        if self._is_implicit:
            self._add_resistances(resistances, solution)
        self._solution.x.scatter_forward()

        self.older_velocity.x.array[:] = self.velocity.x.array
        self.velocity.interpolate(self._solution.sub(0))
        self.pressure.interpolate(self._solution.sub(1))

    def _assemble(self) -> None:
        self._matrix.zeroEntries()
        assembly.assemble_matrix(self._matrix, self._left, bcs=self._conditions)
        self._matrix.assemble()
        with self._load.localForm() as local:
            local.set(0.0)
        assembly.assemble_vector(self._load, self._right)
        assembly.apply_lifting(self._load, [self._left], [self._conditions])
        self._load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        assembly.set_bc(self._load, self._conditions)

    def _add_resistances(self, resistances: np.ndarray, solution: PETSc.Vec) -> None:
        """Each outlet adds a dense matrix of rank one; Woodbury's formula costs a solve instead."""
        for flux, response in zip(self._free_fluxes, self._responses, strict=True):
            self._solver.solve(flux, response)
        coupling = np.array([flux.mDot(self._responses) for flux in self._fluxes])
        system = np.eye(len(resistances)) + coupling * resistances
        flows = np.linalg.solve(system, solution.mDot(self._fluxes))
        solution.maxpy(-resistances * flows, self._responses)


def _assembled(form: ufl.Form) -> PETSc.Vec:
    vector = assembly.assemble_vector(compile_form(form))
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    return vector
