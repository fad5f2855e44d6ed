"""The bidomain problem."""

import numpy as np
from ufl.core.expr import Expr

from tricusp.cardiac import forms
from tricusp.cardiac.fitzhugh_nagumo import FitzHughNagumo
from tricusp.cardiac.settings import CardiacSettings, Tissue
from tricusp.cardiac.stepper import BidomainStepper
from tricusp.errors import Diverged, InputError
from tricusp.mesh.formulas import Formulas
from tricusp.problem.clock import Clock
from tricusp.problem.initial import apply_patches
from tricusp.problem.protocol import Context, Problem, State
from tricusp.results.field import Field, Values
from tricusp.runtime.parallel import largest, total
from tricusp.solvers.multistep import SCHEMES

# No membrane comes near this many mV.
DIVERGED_VM = 1e3


class CardiacProblem(Problem):
    def __init__(self, settings: CardiacSettings, context: Context) -> None:
        self.clock = Clock.fixed(settings.time.end, settings.time.step)
        assert self.clock.step is not None
        self._dt = self.clock.step
        cell = FitzHughNagumo(**dict(settings.cell_model.parameters))
        sigma_i, sigma_e = _conductivities(settings.tissue, context.formulas)
        scheme = SCHEMES[settings.time.scheme]
        self._stepper = stepper = BidomainStepper(context, cell, sigma_i, sigma_e, scheme, self._dt)
        self.unknowns = stepper.unknowns

        vm, w = Field("vm", stepper.vm[0], "mV"), Field("w", stepper.w[0])
        self.fields = [vm, Field("phi_e", stepper.phi_e, "mV"), w]
        vm.function.x.array[:], w.function.x.array[:] = cell.rest()
        apply_patches(settings.initial, [vm, w], context.formulas)

        self._vm = vm.function
        self._probes = context.probes
        self._probe_nodes, self._probe_basis = context.probes.basis(self._vm.function_space)
        self._threshold = settings.activation.threshold
        self._activation_times = np.full(context.probes.count, np.nan)
        self.units = {f"{name}.activation_time": "ms" for name in settings.probes}

    def start(self) -> None:
        self._stepper.start()
        self._activation_times[self._vm_at_probes() >= self._threshold] = 0.0

    def advance(self) -> None:
        before = self._vm_at_probes()
        self._stepper.step(is_first=self.clock.steps == 0)
        if not largest(abs(self._vm.x.array).max(initial=0.0)) < DIVERGED_VM:
            raise Diverged(f"vm passed {DIVERGED_VM:g} mV. Try a smaller time.step.")
        after = self._vm_at_probes()
        crossed = np.isnan(self._activation_times) & (after >= self._threshold)
        fraction = (self._threshold - before[crossed]) / (after - before)[crossed]
        self._activation_times[crossed] = self.clock.time + fraction * self._dt
        self.clock.tick()

    def conclude(self) -> Values:
        return dict(zip(self.units, self._activation_times.tolist(), strict=False))

    def state(self) -> State:
        stepper = self._stepper
        return {
            **{f"vm.{age}": level for age, level in enumerate(stepper.vm)},
            **{f"w.{age}": level for age, level in enumerate(stepper.w)},
            "phi_e": stepper.phi_e,
            "activation_times": self._activation_times,
        }

    def _vm_at_probes(self) -> np.ndarray:
        values = np.zeros(self._probes.count)
        values[self._probes.owned] = (self._probe_basis * self._vm.x.array[self._probe_nodes]).sum(
            1
        )
        return total(values) if len(values) else values


def _conductivities(tissue: Tissue, formulas: Formulas) -> list[Expr]:
    axes = formulas.domain.coordinates
    pairs = [(sigma[0], sigma[-1]) for sigma in (tissue.sigma_i, tissue.sigma_e)]
    if tissue.fibres is None and axes > 1 and any(along != across for along, across in pairs):
        raise InputError("the conductivities depend on direction. Add it.", "tissue.fibres")
    fibre = np.array(tissue.fibres or np.eye(axes)[0])
    if len(fibre) != axes or not fibre.any():
        raise InputError(f"this must be a direction with {axes} components.", "tissue.fibres")
    direction = formulas.constant(fibre / np.linalg.norm(fibre))
    return [
        forms.conductivity(formulas.constant(along), formulas.constant(across), direction)
        for along, across in pairs
    ]
