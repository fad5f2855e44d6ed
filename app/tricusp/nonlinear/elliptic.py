"""A steady equation or system."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tricusp.errors import Diverged, NoSolution
from tricusp.inputs.study import Continuation
from tricusp.nonlinear import forms, resolution, validity
from tricusp.nonlinear.decomposition import Decomposition
from tricusp.nonlinear.diagram import Diagram
from tricusp.nonlinear.kinetics import is_negative_somewhere
from tricusp.nonlinear.model import Model
from tricusp.nonlinear.monotone import Yosida
from tricusp.nonlinear.settings import EllipticSettings
from tricusp.nonlinear.steady import SteadySolver
from tricusp.nonlinear.system import System
from tricusp.nonlinear.unknowns import Unknowns
from tricusp.problem.clock import Clock
from tricusp.problem.protocol import Context, Problem, State
from tricusp.results.field import Values
from tricusp.results.statistics import Statistics
from tricusp.results.tables import DataTable, Plot
from tricusp.runtime.notices import warn
from tricusp.solvers.norms import size
from tricusp.solvers.roots import Progress

_HISTORY = ("stage", "iteration", "change", "newton_steps", "subdomains", "linear_iterations")


class EllipticProblem(Problem):
    def __init__(self, settings: EllipticSettings, context: Context) -> None:
        self._settings, method = settings, settings.method
        self._model = model = Model(settings, context)
        self.clock, self.units, self.unknowns = Clock(), {}, model.space.unknowns
        self._u = Unknowns(model)
        self._u.take_initial()
        self.fields = list(self._u.fields)
        self._parts = None if method.decomposition == "none" else Decomposition(model)
        self._solver = SteadySolver(System(model), self._parts)
        self._signs = validity.SignCheck(model)
        self._values: dict[str, float | None] = {"fold": None}
        self._history: list[tuple[Any, ...]] = []
        validity.warn_of_point_sources(model)

        self._has_gradient_term = not all(
            forms.is_zero(equation.gradient_term) for equation in settings.equation.values()
        )
        if method.wants_super_solution:
            self._w = Unknowns(model, "_super")
            self._w.show(None)
            self.fields += self._w.fields
        self.fields += [self._parts.field] if self._parts else []
        self._diagram = None
        if isinstance(settings.study, Continuation):
            exact = {name: context.formulas.ufl(parts[0]) for name, parts in settings.exact.items()}
            self._statistics = Statistics(self.fields, list(settings.probes), context.probes, exact)
            self._diagram = Diagram(settings.study, self._solver.system, self._solver.sturdy)

    def advance(self) -> None:
        guess = self._u.read() if self._settings.initial else None
        if self._diagram is not None:
            self._follow_branch(self._diagram, guess)
        else:
            w = self._super_solution() if self._settings.method.wants_super_solution else None
            x = self._solve(guess, w)
            self._signs.check(x)
            self._u.show(x)
            self._judge(x, w)
        self.clock.tick()

    def _follow_branch(self, diagram: Diagram, guess: np.ndarray | None) -> None:
        def measure(x: np.ndarray) -> Values:
            self._signs.check(x)
            self._u.show(x)
            return self._statistics.measure()

        diagram.set_parameter(diagram.study.range[0])
        try:
            x = self._solver.solve(guess)
        except NoSolution as verdict:
            raise NoSolution(f"At the start of study.range: {verdict}", {"fold": None}) from None
        diagram.trace(x, measure)
        self._values["fold"] = diagram.folds[0] if diagram.folds else None
        self._values[diagram.study.parameter] = diagram.parameter

    def _super_solution(self) -> np.ndarray | None:
        """By Newton's method from zero, undamped, since its iterates then rise to the least one."""
        model, name = self._model, self._w.fields[0].name
        solver = SteadySolver(System(model, "super"), self._parts, damped=False)
        self._values |= {f"{name}.fold": None, f"{name}.margin": None}
        sources = model.sources.vector
        if self._has_gradient_term and is_negative_somewhere(sources, size(sources)):
            warn("The source is negative somewhere, so the theory does not promise 0 <= u <= w.")
        try:
            w = solver.solve()
        except (NoSolution, Diverged) as verdict:
            if not self._has_gradient_term:
                raise
            self._values[f"{name}.fold"] = fold = verdict.values.get("fold")
            why = "none was found"
            if fold is not None:
                why = f"its branch from zero reaches only {fold:.6g} of the load"
            warn(f"There is no super-solution: {why}. The equation was solved without it.")
            return None
        finally:
            self._note("super-solution", solver.finder.progress)
        self._w.show(w)
        return w

    def _solve(self, guess: np.ndarray | None, w: np.ndarray | None) -> np.ndarray:
        if w is not None and self._settings.method.solver == "monotone":
            if guess is not None:
                warn("The monotone solver starts from the super-solution, not from [[initial]].")
            if not self._has_gradient_term:
                return w
            try:
                yosida = Yosida(self._model, self._parts)
                guess = yosida.descend(self._solver.system, w, self._note_yosida)
            except Diverged as failure:
                warn(f"Yosida's iteration failed, so the default solver took over. {failure}")
        x = self._solver.solve(guess)
        self._note("newton", self._solver.finder.progress)
        self._values["fold"] = self._solver.fold
        return x

    def _judge(self, x: np.ndarray, w: np.ndarray | None) -> None:
        name = self._u.fields[0].name
        resolution.warn_of_layers(self._solver.system, x)
        resolution.warn_of_resonance(self._solver.system, x)
        if w is not None:
            self._values[f"{name}_super.margin"] = validity.order_margin(self._model, x, w)
        if size(x) == 0 and not self._settings.initial:
            warn(
                "Nothing loads this problem, so zero solves it. To look for another solution, "
                "give a first guess in [[initial]]."
            )

    def _note(self, stage: str, progress: Progress) -> None:
        counts = self._subdomain_counts()
        for index, step in enumerate(progress.steps):
            count = counts[min(index, len(counts) - 1)]
            self._history.append(
                (stage, index + 1, step, 1, count, progress.linear_iterations[index])
            )

    def _note_yosida(self, change: float, progress: Progress) -> None:
        count, linear = self._subdomain_counts()[-1], sum(progress.linear_iterations)
        number = 1 + sum(row[0] == "yosida" for row in self._history)
        self._history.append(("yosida", number, change, len(progress.steps), count, linear))

    def _subdomain_counts(self) -> list[int]:
        """At each Newton step since this was last asked."""
        return [1] if self._parts is None else self._parts.take_counts()

    def measure(self) -> Values:
        if self._parts is None:
            return self._values
        return self._values | {
            "subdomains": max((row[4] for row in self._history), default=self._parts.boxes.count),
            "schwarz_iterations": sum(row[5] for row in self._history),
        }

    def tables(self) -> Sequence[DataTable]:
        if self._diagram is not None:
            return self._diagram.tables()
        if not self._history or not (self._parts or self._settings.method.wants_super_solution):
            return []
        columns = dict(zip(_HISTORY, zip(*self._history, strict=True), strict=True))
        plot = Plot("iterations", "iteration", ["change"], by=["stage"], log="y", style="both")
        return [DataTable("iterations", columns, plots=[plot])]

    def state(self) -> State:
        return {field.name: field.function for field in self.fields}
