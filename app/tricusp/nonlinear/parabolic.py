"""An equation or system in time."""

import math
from collections.abc import Sequence

import numpy as np

from tricusp.errors import BlowUp, Diverged
from tricusp.nonlinear import bounds, forms, validity
from tricusp.nonlinear.decomposition import Decomposition
from tricusp.nonlinear.evolution import Evolution
from tricusp.nonlinear.kinetics import reaction_rate
from tricusp.nonlinear.model import Model
from tricusp.nonlinear.monotone import Yosida
from tricusp.nonlinear.settings import ParabolicSettings
from tricusp.nonlinear.system import System
from tricusp.nonlinear.unknowns import Unknowns
from tricusp.problem.clock import Clock
from tricusp.problem.protocol import Context, Problem, State
from tricusp.results.field import Values
from tricusp.results.tables import DataTable, Plot
from tricusp.runtime.notices import warn
from tricusp.solvers.norms import size


class ParabolicProblem(Problem):
    def __init__(self, settings: ParabolicSettings, context: Context) -> None:
        self._settings, method = settings, settings.method
        self._model = model = Model(settings, context)
        self.units, self.unknowns = {}, model.space.unknowns
        # With waveform relaxation, the steps of the finest subdomain in one window.
        self._window = max(method.subdomain_steps or [0])
        self.clock = self._clock()
        self._shown = Unknowns(model)
        self._shown.take_initial(from_exact=bool(settings.manufactured()))
        self.fields = list(self._shown.fields)
        self._signs = validity.SignCheck(model)
        validity.warn_of_point_sources(model)

        self._parts = parts = None
        if method.decomposition != "none":
            self._parts = parts = Decomposition(model, overlapping=self._window > 0)
        first = next(iter(settings.equation.values()))
        is_monotone = method.solver == "monotone" and not forms.is_zero(first.gradient_term)
        yosida = Yosida(model, parts) if is_monotone else None
        self._u = Evolution(System(model), settings, parts, yosida)
        self._w = None
        if method.wants_super_solution:
            self._w = Evolution(System(model, "super"), settings, parts)
            self._shown_above = Unknowns(model, "_super")
            self.fields += self._shown_above.fields
        self.fields += [parts.field] if parts else []
        # Whether the super-solution is lost, and when it blew up.
        self._loss = np.array([0.0, math.nan])
        # The last step's subdomains and Schwarz iterations, and the last window's sweeps.
        self._counts = np.zeros(3)
        self._changes: list[float] = []
        self._is_window_ready = False

    def _clock(self) -> Clock:
        time = self._settings.time
        if self._window:
            window = Clock.fixed(time.end, time.step or time.end).step or time.end
            return Clock.fixed(time.end, window / self._window)
        if self._settings.tolerance or time.shrink or time.step is None:
            return Clock(time.end)
        return Clock.fixed(time.end, time.step)

    @property
    def _living(self) -> list[Evolution]:
        return [self._u] if self._w is None or self._loss[0] else [self._u, self._w]

    def start(self) -> None:
        x = self._u.system.held(self._shown.read())
        for evolution in self._living:
            evolution.begin(x)
        self._counts[0] = self._parts.boxes.count if self._parts else 1
        self._show()

    def advance(self) -> None:
        t, u = self.clock.time, self._u
        if self._window:
            self._prepare_window()
        with np.errstate(all="ignore"):
            if u.adaptive:
                goal = u.choose_step(t, self._next_stop())
                self._advance_super_solution(t, goal)
            else:
                goal = self.clock.next_time if self.clock.step else self._shrunk()
                u.advance(t, goal, self._advance_super_solution(t, goal))
        self._signs.check(u.x)
        if self._parts and not self._window:
            self._counts[:2] = max(self._parts.take_counts()), u.stepper.linear_iterations
            u.stepper.linear_iterations = 0
        self.clock.tick(goal)
        self._show()

    def _next_stop(self) -> float:
        """Steps land on the times of the frames."""
        every, end = self._settings.output.every, self._settings.time.end
        if every is None:
            return end
        frame = float(f"{(math.floor(self.clock.time / every + 1e-9) + 1) * every:.15g}")
        return frame if frame < end * (1 - 1e-12) else end

    def _shrunk(self) -> float:
        time, t = self._settings.time, self.clock.time
        self._model.set_time(t)
        goal = t + (time.step or 0.0) / max(reaction_rate(self._model, self._u.x), 1.0)
        if not goal > t * (1 + 1e-13):
            raise Diverged("The rule's step shrank to nothing. Give time.tolerance in its place.")
        return min(goal, time.end)

    def _prepare_window(self) -> None:
        """After a checkpoint within a window, its histories are computed again."""
        done = self.clock.steps % self._window
        if done and self._is_window_ready:
            return
        step = self.clock.step or 0.0
        start, length = (self.clock.steps - done) * step, self._window * step
        with np.errstate(all="ignore"):
            self._changes[:], *_ = [each.relax(start, length, not done) for each in self._living]
        self._counts[2], self._is_window_ready = len(self._changes), True

    def _advance_super_solution(self, t: float, goal: float) -> np.ndarray | None:
        if self._w is None or self._loss[0]:
            return None
        try:
            self._w.advance(t, goal)
        except (BlowUp, Diverged) as verdict:
            self._loss[:] = 1, verdict.values.get("blow_up_time") or math.nan
            warn(f"The super-solution is lost, and the run goes on without it. {verdict}")
            return None
        return self._w.x

    def _show(self) -> None:
        self._shown.show(self._u.x)
        if self._w is not None:
            self._shown_above.show(None if self._loss[0] else self._w.x)

    def measure(self) -> Values:
        values: dict[str, float | None] = {}
        if self._w is not None:
            pair = self._u.x, self._w.x
            margin = None if self._loss[0] else validity.order_margin(self._model, *pair)
            values[f"{self._w.system.name}.margin"] = margin
        if self._parts:
            values["subdomains"] = int(self._counts[0])
            work = ("sweeps", 2) if self._window else ("schwarz_iterations", 1)
            values[work[0]] = int(self._counts[work[1]])
        return values

    def conclude(self) -> Values:
        if self.clock.steps and size(self._u.x) == 0 and not self._settings.initial:
            warn("The solution starts from zero, and nothing moves it. Give an [[initial]] table.")
        axes = "xyz"[: self._model.domain.coordinates]
        names = ["blow_up_time", "blow_up_time_error", *(f"blow_up_{axis}" for axis in axes)]
        values: dict[str, float | None] = dict.fromkeys(names)
        if self._w is not None:
            values[f"{self._w.system.name}.blow_up_time"] = float(self._loss[1])
        return values | bounds.blow_up_bounds(self._u.system, self._u.initial)

    def tables(self) -> Sequence[DataTable]:
        if not self._changes:
            return []
        columns = {"sweep": np.arange(len(self._changes)) + 1, "change": np.array(self._changes)}
        plot = Plot("sweeps", "sweep", ["change"], "The last window's relaxation", log="y")
        return [DataTable("sweeps", columns, plots=[plot])]

    def state(self) -> State:
        state: dict = {"loss": self._loss, "counts": self._counts, "changes": self._changes}
        state["signs"] = self._signs.scales
        for evolution in filter(None, (self._u, self._w)):
            prefix = evolution.system.variant
            state |= {f"{prefix}_{name}": part for name, part in evolution.state().items()}
        if self._parts:
            state["subdomain"] = self._parts.field.function
        return state

    def restored(self) -> None:
        self._is_window_ready = False
        self._show()
