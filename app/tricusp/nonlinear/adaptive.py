"""Steps chosen to a tolerance, up to a blow-up if there is one."""

import math

import numpy as np
from dolfinx import fem

from tricusp.errors import BlowUp, Diverged
from tricusp.mesh.domain import format_point
from tricusp.nonlinear import bounds
from tricusp.nonlinear.runaway import LARGEST, Forecast, Peak, Watch
from tricusp.nonlinear.space import fill
from tricusp.nonlinear.stepper import Stepper
from tricusp.nonlinear.timing_error import TimingError
from tricusp.problem.protocol import State
from tricusp.runtime.notices import warn
from tricusp.solvers.norms import size, sizes

# A run stops for a blow-up when this fraction of its time is left; sooner, if the mesh can show
# no more of it.
_STOP_BEFORE = 1e-6
STOP_IF_UNRESOLVED = 5e-4
# The least relative change of the time that counts as a step.
_TICK = 1e-13
_MOST_TRIES = 5000


class Adaptive:
    """The error of a step is measured in the maximum norm, against each unknown's own size."""

    def __init__(self, stepper: Stepper, tolerance: float, end: float, longest: float) -> None:
        self._stepper, self._system = stepper, stepper.system
        self._tolerance, self._end, self._longest = tolerance, end, longest
        space = self._system.model.space
        self._velocity, self._watch = fem.Function(space.whole), Watch(space.components)
        self._timing = TimingError(self._system.model)
        # The next step, and the size below which the tolerance becomes absolute.
        self._memory = np.zeros(2)

    def begin(self, x: np.ndarray) -> None:
        self._memory[:] = 1e-3 * self._longest, 1e-3 * min(size(x) or 1.0, 1.0)
        self._velocity.x.array[:] = self._watch.history[:] = self._timing.sums[:] = 0.0
        self._watch.note(x, 0.0)

    def state(self) -> State:
        return {
            "velocity": self._velocity,
            "controller": self._memory,
            "extremes": self._watch.history,
            "timing_error": self._timing.sums,
        }

    def march(self, x: np.ndarray, t: float, goal: float) -> np.ndarray:
        while t < goal:
            x, t = self.step(x, t, goal)
        return x

    def step(self, x: np.ndarray, t: float, goal: float) -> tuple[np.ndarray, float]:
        """One step towards `goal`; or several, if a burst is too quick for the clock to move."""
        lapse, reason = 0.0, ""
        for _ in range(_MOST_TRIES):
            forecasts = self._watch.forecasts()
            for forecast in forecasts:
                self._judge(x, t + lapse, forecast)
            if size(self._rate) > LARGEST:
                raise Diverged(
                    "The solution outgrows the range of floating-point numbers, but not in a way "
                    "that shows a blow-up in finite time."
                )
            wish = min([self._memory[0], self._longest, *(0.3 * f.remaining for f in forecasts)])
            left = goal - t - lapse
            step = left if left <= 1.05 * wish else min(wish, left / 2)
            try:
                new, excess = self._try(x, t + lapse, step)
            except Diverged as failure:
                new, excess, reason = x, math.inf, f"{failure} "
            factor = 0.85 * (excess + 1e-12) ** (-1 / self._stepper.tableau.error_order)
            self._memory[0] = step * min(max(factor, 0.2), 5.0)
            if excess <= 1:
                # A step that was cut short to land somewhere says nothing against the longer one.
                self._memory[0] = max(self._memory[0], min(wish, step * factor))
                fill(self._velocity, (new - x) / step)
                self._watch.note(new, step)
                x, lapse = new, lapse + step
                if step == left or lapse > _TICK * t:
                    return x, goal if step == left else t + lapse
            elif step < 1e-25 * self._longest and step * size(self._rate) < 1e-14 * size(x) + 1e-99:
                break
        raise Diverged(
            f"{reason}The steps shrank to nothing, with no sign of a blow-up. The solution may "
            "have left the domain of a formula, or narrowed beyond what the mesh can show."
        )

    @property
    def _rate(self) -> np.ndarray:
        return self._velocity.x.array[: self._system.model.space.length]

    def _try(self, x: np.ndarray, t: float, step: float) -> tuple[np.ndarray, float]:
        """The new solution, and its error over the tolerance."""
        count = self._system.components
        new = self._stepper.step(x, t, step, 0.01 * min(self._tolerance, 1e-4), self._rate)
        scales = np.maximum(np.maximum(sizes(x, count), sizes(new, count)), self._memory[1])
        errors = sizes(self._stepper.error(), count) / scales
        excess = float(errors.max()) / self._tolerance
        if excess <= 1:
            progress = float((sizes(new - x, count) / scales).max())
            self._timing.add(new, new - x, step, errors.max() / max(progress, 10 * self._tolerance))
        return new, excess

    def _judge(self, x: np.ndarray, t: float, forecast: Forecast) -> None:
        remaining, model = forecast.remaining, self._system.model
        is_slow = forecast.height > 1e60 and remaining < 0.05 * t
        margin = STOP_IF_UNRESOLVED if self._timing.has_reached_the_mesh else _STOP_BEFORE
        if not (remaining <= margin * t or is_slow) or t + remaining > self._end:
            return
        model.set_time(t)
        peak, name = Peak(self._system, x, forecast), model.space.names[forecast.unknown]
        name += "_super" if self._system.variant == "super" else ""
        place = format_point(peak.place[: model.domain.coordinates])
        if forecast.exponent < 1e-3:
            if remaining < 1e-9 * t:
                raise Diverged(
                    f"At {place}, {name} stays near {forecast.sign * forecast.height:.3g} while "
                    f"its rate of change becomes infinite, at t = {t + remaining:.6g}. This is "
                    "quenching, not blow-up, and the equation has no meaning beyond it."
                )
            return
        if not (remaining < 1e-10 * t and peak.is_driven(t)):
            if not peak.keeps_accelerating(self._rate):
                return
            if why := bounds.why_bounded(self._system, peak.place, forecast.sign * forecast.height):
                raise Diverged(
                    f"The computed {name} runs away at {place}, but the equation's own solution "
                    f"cannot: {why}. Its slope has outgrown the mesh, and may become infinite."
                )
        time, error = t + remaining, forecast.uncertainty + self._timing.estimate(t)
        if self._timing.is_unresolved(t):
            warn(f"The mesh is too coarse for {name} to be sure of its blow-up. Refine it.")
        values = {"blow_up_time": time, "blow_up_time_error": error}
        values |= {f"blow_up_{'xyz'[i]}": peak.place[i] for i in range(model.domain.coordinates)}
        raise BlowUp(
            f"{name} blows up at t = {time:.7g} +- {error:.1e}, at {place}.",
            {name: float(value) for name, value in values.items()},
        )
