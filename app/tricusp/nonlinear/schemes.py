"""Diagonally implicit Runge-Kutta schemes whose last stage is the new solution."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Tableau:
    """Stage 0 is the old solution. Each later row ends with the same diagonal entry."""

    order: int
    rows: tuple[tuple[float, ...], ...]
    # The weights of a companion of another order, whose difference estimates the error.
    embedded: tuple[float, ...] = ()
    # That difference goes as the step to this power.
    error_order: int = 0

    @property
    def diagonal(self) -> float:
        return self.rows[0][-1]


_D, _W = 1 - math.sqrt(2) / 2, math.sqrt(2) / 4

SCHEMES = {
    "backward-euler": Tableau(1, ((0, 1),)),
    "crank-nicolson": Tableau(2, ((1 / 2, 1 / 2),)),
    # L-stable. The companion is of order 3.
    "tr-bdf2": Tableau(2, ((_D, _D), (_W, _W, _D)), ((1 - _W) / 3, (3 * _W + 1) / 3, _D / 3), 3),
    # L-stable: the implicit half of Kennedy and Carpenter's ARK4(3)6L[2]SA.
    "esdirk4": Tableau(
        4,
        (
            (1 / 4, 1 / 4),
            (8611 / 62500, -1743 / 31250, 1 / 4),
            (5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4),
            (
                15267082809 / 155376265600,
                -71443401 / 120774400,
                730878875 / 902184768,
                2285395 / 8070912,
                1 / 4,
            ),
            (82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4),
        ),
        (
            4586570599 / 29645900160,
            0,
            178811875 / 945068544,
            814220225 / 1159782912,
            -3700637 / 11593932,
            61727 / 225920,
        ),
        4,
    ),
}
