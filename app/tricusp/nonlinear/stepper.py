"""One step of M x' + N(x, t) = 0. Each stage is a steady problem with a shift."""

from collections.abc import Callable

import numpy as np

from tricusp.errors import Diverged
from tricusp.nonlinear import solvers
from tricusp.nonlinear.decomposition import Decomposition
from tricusp.nonlinear.monotone import Yosida
from tricusp.nonlinear.schemes import SCHEMES
from tricusp.nonlinear.system import System
from tricusp.runtime.parallel import total
from tricusp.solvers.norms import size


class Stepper:
    def __init__(
        self,
        system: System,
        scheme: str,
        decomposition: Decomposition | None = None,
        yosida: Yosida | None = None,
    ) -> None:
        self.system, self.tableau, self._yosida = system, SCHEMES[scheme], yosida
        options = solvers.for_steps(system.model)
        self._finder = solvers.root_finder(system, options, decomposition, damped=False, keep=0.03)
        # Brings the held values to a time; waveform relaxation adds its neighbours' traces.
        self.set_time: Callable[[float], None] = system.model.set_time
        self._residuals: list[np.ndarray] = []
        self.linear_iterations = 0

    def step(
        self,
        x: np.ndarray,
        t: float,
        step: float,
        tolerance: float = 0.0,
        rate: np.ndarray | None = None,
        above: np.ndarray | None = None,
    ) -> np.ndarray:
        """The solution at t + step, or Diverged. `tolerance` is Newton's.

        With an estimate of x' in `rate`, first guesses are extrapolated. Without, each stage
        starts from the last, and is held to the root that grows out of it. Yosida's iteration
        starts from `above`, the super-solution at the new time.
        """
        system, model, diagonal = self.system, self.system.model, self.tableau.diagonal
        self.set_time(t)
        is_needed = any(row[0] for row in self.tableau.rows)
        self._residuals = [system.steady_residual(x) if is_needed else np.zeros_like(x)]
        system.shift = 1 / (diagonal * step)
        old, stage = system.shift * model.times(model.mass, x), x
        for number, row in enumerate(self.tableau.rows):
            lapse = sum(row) * step
            self.set_time(t + lapse)
            system.offset = self._combined(row[:-1]) - old
            if rate is None:
                stage = self._from_rest(system.held(stage), tolerance, number == 0, above)
            else:
                stage = self._solve(x + lapse * rate, tolerance, number == 0)
                rate = (stage - x) / lapse
            self._residuals.append(-system.shift * model.times(model.mass, stage) - system.offset)
        return stage

    def _combined(self, weights: tuple[float, ...]) -> np.ndarray:
        return np.dot(weights, self._residuals) / self.tableau.diagonal

    def _solve(self, guess: np.ndarray, tolerance: float, fresh: bool) -> np.ndarray:
        root = self._finder.solve(self.system.held(guess), tolerance, fresh)
        self.linear_iterations += sum(self._finder.progress.linear_iterations)
        return self.system.held(root)

    def _from_rest(
        self, start: np.ndarray, tolerance: float, fresh: bool, above: np.ndarray | None
    ) -> np.ndarray:
        if self._yosida is not None and above is not None:
            root = self._solve(self._yosida.descend(self.system, above), tolerance, True)
        else:
            root = self._solve(start, tolerance, fresh)
        # Past a blow-up the equation of a step may still have a root, on the wrong side.
        change = root - start
        is_large = size(change) > 0.25 * size(start)
        if is_large and total(float(change @ self.system.residual(start))) > 0:
            raise Diverged("The step is longer than the time in which the solution grows.")
        return root

    def error(self) -> np.ndarray:
        """Of the last step. The solve damps the stiff modes, as the scheme itself does."""
        difference = self._combined(self.tableau.estimator)
        difference[self.system.held_rows] = 0.0
        return self._finder.solve_linear(difference, 1e-3)
