"""Unsteady Navier-Stokes from rest."""

import numpy as np
import ufl

from tricusp.flow.boundaries import split_boundary
from tricusp.flow.settings import FLOW, PRESSURE, FlowSettings, Resistance, Wall
from tricusp.flow.stepper import FlowStepper
from tricusp.mesh.domain import Parts
from tricusp.problem.clock import Clock
from tricusp.problem.protocol import Context, Problem, State
from tricusp.results.field import Field, Values
from tricusp.runtime.compiler import weights_of
from tricusp.runtime.parallel import total


class FlowProblem(Problem):
    def __init__(self, settings: FlowSettings, context: Context) -> None:
        domain = context.domain
        parts = split_boundary(settings, domain)
        self.clock = Clock.fixed(settings.time.end, settings.time.step)
        assert self.clock.step is not None
        self._stepper = stepper = FlowStepper(settings, context, parts, self.clock.step)
        self.unknowns = stepper.unknowns
        self.fields = [
            Field("velocity", stepper.velocity, "cm/s"),
            Field("pressure", stepper.pressure, PRESSURE),
        ]
        self._outlets = [
            n for n, table in settings.boundary.items() if isinstance(table, Resistance)
        ]

        # Each value is the dot product of a field with weights.
        self._weights = {}
        units: dict[str, str] = {}
        v = ufl.TestFunction(stepper.velocity.function_space)
        q = ufl.TestFunction(stepper.pressure.function_space)
        for name, table in settings.boundary.items():
            if not isinstance(table, Wall):
                ds = Parts(domain.mesh, domain.dimension - 1, {name: parts.entities[name]})(name)
                flux = weights_of(ufl.dot(v, ufl.FacetNormal(domain.mesh)) * ds)
                area = weights_of(q * ds)
                self._weights[f"{name}.flow"] = (flux, stepper.velocity)
                self._weights[f"{name}.pressure"] = (area / total(area.sum()), stepper.pressure)
                units |= {f"{name}.flow": FLOW[domain.dimension], f"{name}.pressure": PRESSURE}
        self.units = units

    def advance(self) -> None:
        values = self.measure()
        flows = np.array([values[f"{name}.flow"] for name in self._outlets])
        self._stepper.step(self.clock.next_time, flows, is_first=self.clock.steps == 0)
        self.clock.tick()

    def measure(self) -> Values:
        local = np.array([weights @ field.x.array for weights, field in self._weights.values()])
        return dict(zip(self._weights, total(local).tolist(), strict=True))

    def state(self) -> State:
        stepper = self._stepper
        return {
            "velocity.0": stepper.velocity,
            "velocity.1": stepper.older_velocity,
            "pressure": stepper.pressure,
        }
