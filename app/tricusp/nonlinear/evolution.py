"""One solution carried through time: the unknowns themselves, or their super-solution."""

from functools import cached_property

import numpy as np
from dolfinx import fem

from tricusp.errors import BlowUp, Diverged
from tricusp.nonlinear.adaptive import STOP_IF_UNRESOLVED, Adaptive
from tricusp.nonlinear.decomposition import Decomposition
from tricusp.nonlinear.monotone import Yosida
from tricusp.nonlinear.relaxation import Relaxation
from tricusp.nonlinear.runaway import Watch
from tricusp.nonlinear.settings import ParabolicSettings
from tricusp.nonlinear.space import fill
from tricusp.nonlinear.stepper import Stepper
from tricusp.nonlinear.system import System
from tricusp.problem.protocol import State
from tricusp.runtime.notices import warn

_RESCUE_TOLERANCE = 1e-6


class Evolution:
    """`advance` reaches a given time, by whichever means the settings choose.

    A given step that fails is crossed in shorter ones. If those meet a blow-up, the whole run is
    repeated under a tolerance, since the given steps may have made it, or moved it.
    """

    def __init__(
        self,
        system: System,
        settings: ParabolicSettings,
        parts: Decomposition | None,
        yosida: Yosida | None = None,
    ) -> None:
        self.system, self._settings = system, settings
        space, time, steps = system.model.space, settings.time, settings.method.subdomain_steps
        self.stepper = Stepper(system, settings.scheme, None if steps else parts, yosida)
        self._now, self._initial = fem.Function(space.whole), fem.Function(space.whole)
        self._watch = Watch(space.components)
        self.adaptive = self._relaxation = None
        if settings.tolerance:
            longest = time.step or time.end / 100
            self.adaptive = Adaptive(self.stepper, settings.tolerance, time.end, longest)
        elif parts and steps:
            self._relaxation = Relaxation(self.stepper, parts, steps)
            self._window_start = fem.Function(space.whole)
        self._is_relaxed = self._stays_finite = False

    def _values(self, function: fem.Function) -> np.ndarray:
        return function.x.array[: self.system.model.space.length].copy()

    @property
    def x(self) -> np.ndarray:
        return self._values(self._now)

    @property
    def initial(self) -> np.ndarray:
        return self._values(self._initial)

    def begin(self, x: np.ndarray) -> None:
        fill(self._now, x)
        fill(self._initial, x)
        self._watch.note(x, 0.0)
        if self.adaptive:
            self.adaptive.begin(x)

    def state(self) -> State:
        state = {"now": self._now, "initial": self._initial}
        if self._relaxation:
            state["window_start"] = self._window_start
        return {
            **state,
            **(self.adaptive.state() if self.adaptive else {"extremes": self._watch.history}),
        }

    def choose_step(self, t: float, goal: float) -> float:
        """One step of its own choosing. Returns the time reached."""
        assert self.adaptive is not None
        x, t = self.adaptive.step(self.x, t, goal)
        fill(self._now, x)
        return t

    def relax(self, start: float, length: float, is_new: bool) -> list[float]:
        """Prepare a window's histories for `advance` to read. Returns each sweep's change."""
        assert self._relaxation is not None
        if is_new:
            fill(self._window_start, self.x)
        self._is_relaxed = False
        try:
            changes = self._relaxation.relax(self._values(self._window_start), start, length)
        except Diverged as failure:
            warn(f"Waveform relaxation failed, so {self.system.name} went on undivided. {failure}")
            return []
        self._is_relaxed = True
        return changes

    def advance(self, t: float, goal: float, above: np.ndarray | None = None) -> None:
        if self.adaptive:
            fill(self._now, self.adaptive.march(self.x, t, goal))
            return
        self._mind_the_growth(t, goal - t)
        if self._relaxation and self._is_relaxed:
            x = self._relaxation.at(goal)
        else:
            try:
                x = self.stepper.step(self.x, t, goal - t, above=above)
            except Diverged:
                x = self._rescue(t, goal)
        self._watch.note(x, goal - t)
        fill(self._now, x)

    def _mind_the_growth(self, t: float, step: float) -> None:
        for forecast in self._watch.forecasts()[:1]:
            if forecast.remaining < 5 * step and forecast.exponent > 0.02:
                warn(
                    f"{self.system.name} runs away faster than the steps can follow, so its last "
                    "values are inaccurate. Give time.tolerance in place of a fixed step."
                )
            if forecast.remaining < min(STOP_IF_UNRESOLVED * t, self._settings.time.end - t):
                self._repeat()

    def _rescue(self, t: float, goal: float) -> np.ndarray:
        self._rescuer.begin(self.x)
        try:
            x = self._rescuer.march(self.x, t, goal)
        except (BlowUp, Diverged):
            if t == 0:
                raise
            self._repeat()
            raise Diverged(
                f"With these steps {self.system.name} is lost, but with steps chosen to a "
                "tolerance it stays finite up to time.end. Give time.tolerance in their place."
            ) from None
        warn(
            f"Some steps were too long to be solved for {self.system.name}, and were crossed in "
            "shorter ones. Shorten time.step, or give time.tolerance in its place."
        )
        return x

    def _repeat(self) -> None:
        """Raises the verdict of a run from the start under a tolerance, if it has one."""
        if not self._stays_finite:
            self._rescuer.begin(self.initial)
            self._rescuer.march(self.initial, 0.0, self._settings.time.end)
            self._stays_finite = True

    @cached_property
    def _rescuer(self) -> Adaptive:
        end = self._settings.time.end
        return Adaptive(Stepper(self.system, "esdirk4"), _RESCUE_TOLERANCE, end, end / 100)
