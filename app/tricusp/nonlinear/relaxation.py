"""Multirate waveform relaxation: each subdomain crosses a window of time in steps of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tricusp.errors import Diverged, InputError
from tricusp.nonlinear.decomposition import Decomposition
from tricusp.nonlinear.stepper import Stepper
from tricusp.solvers.norms import size

_TOLERANCE = 1e-9
_MOST_SWEEPS = 1000


@dataclass
class _Piece:
    # This rank's entries within the widened subdomain, and which of them it answers for.
    rows: np.ndarray
    is_owned: np.ndarray
    # The others, which are held while it is solved.
    outside: np.ndarray
    # The values in `rows` at each of its own time levels.
    history: np.ndarray

    def at(self, fraction: float) -> np.ndarray:
        steps = len(self.history) - 1
        level = min(int(fraction * steps), steps - 1)
        weight = fraction * steps - level
        return (1 - weight) * self.history[level] + weight * self.history[level + 1]


class Relaxation:
    """Every rank works on every subdomain: the rest of the mesh is held at the latest traces."""

    def __init__(self, stepper: Stepper, parts: Decomposition, steps: Sequence[int]) -> None:
        self._stepper, self._system = stepper, stepper.system
        boxes, model = parts.boxes, stepper.system.model
        if len(steps) not in (1, boxes.count):
            raise InputError(
                f"there are {boxes.count} subdomains, but {len(steps)} numbers of steps. Give one "
                "for each, along x first.",
                "method.subdomain_steps",
            )
        self._pieces = []
        for number, count in enumerate(np.broadcast_to(steps, boxes.count)):
            is_inside = np.repeat(boxes.interior(number, parts.overlap), model.space.components)
            is_inside[model.boundaries.rows] = False
            rows, outside = np.flatnonzero(is_inside), np.flatnonzero(~is_inside)
            is_owned = boxes.owners[rows // model.space.components] == number
            self._pieces.append(_Piece(rows, is_owned, outside, np.zeros((count + 1, len(rows)))))
        self._start, self._length = 0.0, 1.0

    def at(self, t: float) -> np.ndarray:
        """The subdomains' histories joined, each interpolated linearly in time."""
        model = self._system.model
        model.set_time(t)
        x, fraction = np.empty(model.space.length), max((t - self._start) / self._length, 0.0)
        x[model.boundaries.rows] = model.boundaries.values
        for piece in self._pieces:
            x[piece.rows[piece.is_owned]] = piece.at(fraction)[piece.is_owned]
        return x

    def relax(self, x: np.ndarray, start: float, length: float) -> list[float]:
        """Sweep until the histories settle. Returns each sweep's relative change."""
        system, stepper = self._system, self._stepper
        self._start, self._length = start, length
        for piece in self._pieces:
            piece.history[:] = x[piece.rows]
        given = system.held_rows, system.held_values, stepper.set_time
        changes: list[float] = []
        try:
            while len(changes) < _MOST_SWEEPS:
                change = max(self._cross(piece, x, changes) for piece in self._pieces)
                scale = max(size(piece.history.ravel()) for piece in self._pieces)
                changes.append(change / (scale or 1.0))
                # Slow sweeps leave an error many times their last change.
                rate = min(changes[-1] / changes[-2], 0.999) if len(changes) > 1 else 0.999
                if changes[-1] <= _TOLERANCE * (1 - rate):
                    return changes
        finally:
            system.held_rows, system.held_values, stepper.set_time = given
        raise Diverged(f"It had not settled after {_MOST_SWEEPS} sweeps; widen method.overlap.")

    def _cross(self, piece: _Piece, x: np.ndarray, changes: list[float]) -> float:
        """Integrate one subdomain over the window. Returns the greatest change to its history."""
        system, step = self._system, self._length / (len(piece.history) - 1)

        def set_time(t: float) -> None:
            system.held_rows, system.held_values = piece.outside, self.at(t)[piece.outside]

        self._stepper.set_time = set_time
        old = piece.history.copy()
        for level in range(1, len(old)):
            rate, tolerance = None, 0.0
            if changes:  # the last sweep is the best guess
                rate, tolerance = np.zeros_like(x), 1e-3 * changes[-1]
                rate[piece.rows] = (old[level] - old[level - 1]) / step
            x = self._stepper.step(x, self._start + (level - 1) * step, step, tolerance, rate)
            piece.history[level] = x[piece.rows]
        return size((piece.history - old).ravel())
