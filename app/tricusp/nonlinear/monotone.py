"""Yosida's iteration: down from the super-solution, with the gradient term cut off at slope n."""

import math
from collections.abc import Callable

import numpy as np

from tricusp.nonlinear import solvers
from tricusp.nonlinear.decomposition import Decomposition
from tricusp.nonlinear.model import Model
from tricusp.nonlinear.space import fill
from tricusp.nonlinear.system import System
from tricusp.runtime.parallel import total
from tricusp.solvers.norms import size
from tricusp.solvers.roots import Progress

_MOST_ITERATIONS = 100
# The rate is only linear, so Newton's method on the whole equation takes over from here.
_CLOSE = 1e-5

# Told the iterate's relative change in L2 and Newton's progress.
type Observer = Callable[[float, Progress], None]


class Yosida:
    def __init__(self, model: Model, decomposition: Decomposition | None) -> None:
        self.system = System(model, "yosida")
        self._finder = solvers.root_finder(self.system, solvers.sturdy(model), decomposition)

    def descend(self, whole: System, w: np.ndarray, observe: Observer | None = None) -> np.ndarray:
        """Nearly a root of `whole`. The level is 1, 2, 3... and later grows by factors."""
        system, x, level = self.system, whole.held(w), 1.0
        system.shift, system.offset = whole.shift, whole.offset
        system.held_rows, system.held_values = whole.held_rows, whole.held_values
        # A time step is near its end at once, and only waits for the level.
        patience, factor = (2, 16) if whole.shift else (20, 2)
        for count in range(1, _MOST_ITERATIONS + 1):
            system.level.value = level
            fill(system.lagged, x)
            old, x = x, system.held(self._finder.solve(x, tolerance=1e-8))
            change = self._norm(x - old) / (self._norm(old) or 1.0)
            if observe is not None:
                observe(change, self._finder.progress)
            if change < _CLOSE and not self._cuts_off(x):
                break
            level = level + 1 if count < patience else level * factor
        return x

    def _cuts_off(self, x: np.ndarray) -> bool:
        cut = self.system.steady_residual(x)
        self.system.level.value = 1e100
        return size(cut - self.system.steady_residual(x)) > 0

    def _norm(self, x: np.ndarray) -> float:
        model = self.system.model
        return math.sqrt(abs(total(float(x @ model.times(model.mass, x)))))
