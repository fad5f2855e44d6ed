"""Linear multistep schemes for u_t = reaction(u) + diffusion(u), as rows of coefficients."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    """(a . u) / dt = b . reaction + c . diffusion, with weights on levels n+1, n, n-1, ..."""

    order: int
    a: tuple[float, ...]
    b: tuple[float, ...]
    c: tuple[float, ...]

    @property
    def old_levels(self) -> int:
        return max(len(self.a), len(self.b), len(self.c)) - 1


SCHEMES = {
    "imex-euler": Scheme(1, a=(1, -1), b=(0, 1), c=(1,)),
    "sbdf2": Scheme(2, a=(3 / 2, -2, 1 / 2), b=(0, 2, -1), c=(1,)),
}
