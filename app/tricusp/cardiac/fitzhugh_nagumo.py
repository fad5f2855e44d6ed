"""The FitzHugh-Nagumo cell, in the form of Ethier (2006)."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class FitzHughNagumo:
    epsilon: float
    beta: float
    gamma: float

    def rates(self, vm: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (
            (vm - vm * vm * vm / 3 - w) / self.epsilon,
            self.epsilon * (vm + self.beta - self.gamma * w),
        )

    def rest(self) -> tuple[float, float]:
        """The equilibrium with the lowest vm."""
        roots = np.roots([self.gamma / 3, 0, 1 - self.gamma, self.beta])
        vm = float(roots[abs(roots.imag) < 1e-9].real.min())
        return vm, vm - vm**3 / 3
