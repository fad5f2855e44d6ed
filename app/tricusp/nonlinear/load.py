"""Continuation in the load: the branch that starts from zero, and whether it ever arrives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from tricusp.errors import Diverged
from tricusp.nonlinear.floating import check_level
from tricusp.nonlinear.system import System
from tricusp.runtime.parallel import largest, smallest, total
from tricusp.solvers.norms import size
from tricusp.solvers.path import Path, Point
from tricusp.solvers.roots import RootFinder

_MOST_POINTS = 400
_GRAZING = 1e-6
# Multiples of a solution at which the equation is sounded for a larger one.
_MULTIPLES = np.concatenate([1.25 ** np.arange(1, 21), 10.0 ** np.arange(2.25, 8, 0.25)])
_MULTIPLES = np.concatenate([_MULTIPLES, 10.0 ** np.arange(8, 61, 2)])
# The round-off in a level solution, multiplied beyond this height, would pass for diffusion.
_LEVEL, _HIGHEST_LEVEL = 1e-9, 1e15


@dataclass
class Branch:
    """With no solution and no `trouble`, it has been shown not to reach the full load."""

    scales_reaction: bool
    solution: np.ndarray | None = None
    folds: list[float] = field(default_factory=list)
    reach: float = 0.0
    trouble: str = ""
    # Whether it sets out against the load, as it does when zero is unstable.
    is_contrary: bool = False
    # A guess at a solution far beyond the points that were reached.
    beyond: np.ndarray | None = None


def follow_load(
    system: System, finder: RootFinder, extension: np.ndarray, whole_reaction: bool = False
) -> Branch:
    """The load is all that keeps zero from being a solution: R(0), and the boundary values.

    With `whole_reaction`, the rest of the reaction is scaled as well. `extension` carries the
    boundary values smoothly into the domain.
    """
    given, zero = system.held_values, np.zeros_like(extension)
    push = -system.residual(zero)
    system.reaction_factor.value = 0.0 if whole_reaction else 1.0
    at_zero = system.steady_residual(zero)

    def set_factor(factor: float) -> None:
        system.held_values = factor * given
        system.offset = (factor - 1) * at_zero
        system.reaction_factor.value = factor if whole_reaction else 1.0

    branch = Branch(whole_reaction)
    try:
        if not math.isfinite(size(at_zero)):
            raise Diverged("The equation is not finite at zero.")
        with np.errstate(all="ignore"):
            path = Path(finder, set_factor, zero, 0.0, 1.0, longest=0.25, tolerance=_GRAZING)
            branch.is_contrary = total(float(path.first.dx @ push)) < 0
            _follow(path, branch, _Sounding(system, set_factor, extension))
        if branch.solution is not None:
            set_factor(1.0)
            check_level(system, branch.solution, extension)
    except Diverged as failure:
        branch.solution, branch.trouble = None, str(failure)
    finally:
        system.held_values, system.reaction_factor.value = given, 1.0
        system.make_steady()
    return branch


def _follow(path: Path, branch: Branch, sounding: "_Sounding") -> None:
    before = furthest = path.first
    first_size, grazes = 0.0, 0
    # For a system the sounding sees only one mixture of the unknowns, so it is asked later.
    far = 3 if sounding.system.components == 1 else 6
    for point in islice(path.points(), _MOST_POINTS):
        if abs(point.parameter - 1) < _GRAZING:
            # A branch that only tends to the full load would reach it by round-off.
            branch.reach, grazes = min(point.parameter, 1.0), grazes + 1
            branch.folds += [branch.reach] * (point.is_fold and grazes == 1)
            if grazes > 2:
                return
            continue
        if point.parameter > 1:
            branch.solution = path.crossing(before, point, 1.0).x
            return
        before, height = point, size(point.x)
        first_size = first_size or height
        if point.is_fold:
            branch.folds.append(point.parameter)
        if point.parameter > branch.reach:
            branch.reach, furthest = point.parameter, point
        has_left = height > far * size(furthest.x) or point.parameter < -far * branch.reach
        has_turned = bool(branch.folds) and point.dp < 0 and has_left
        # The load that the branch gains when the solution doubles.
        gain = abs(point.dp) * height / (size(point.dx) or 1e-300)
        has_levelled = height > 1e4 * first_size and gain < 1e-5 * (1 - point.parameter)
        if has_turned or has_levelled:
            if branch.beyond is None and not branch.is_contrary:
                branch.beyond = sounding.larger_solution(furthest)
            if branch.beyond is None or height > 10 * size(branch.beyond):
                branch.beyond = sounding.larger_solution(point)
            if branch.beyond is None:
                return
    raise Diverged(f"It had not arrived after {_MOST_POINTS} points.")


@dataclass(frozen=True)
class _Sounding:
    system: System
    set_factor: Callable[[float], None]
    extension: np.ndarray

    def larger_solution(self, point: Point) -> np.ndarray | None:
        """The multiple of a point at which the full residual, along it, turns positive.

        None if the load and the reaction keep the upper hand at every larger multiple: the branch
        then has nothing to come back for.
        """
        self.set_factor(1.0)
        shape = point.x - point.parameter * self.extension
        shape[self.system.held_rows] = 0.0

        def balance(multiple: float) -> float:
            return total(float(self.system.residual(self.extension + multiple * shape) @ shape))

        if not balance(1.0) < 0:  # the load that is still missing does not push this way
            return None
        height = size(shape)
        spread = largest(shape.max(initial=-np.inf)) - smallest(shape.min(initial=np.inf))
        highest = _HIGHEST_LEVEL if spread < _LEVEL * height else math.inf
        for multiple in _MULTIPLES[_MULTIPLES * height <= highest]:
            if not math.isfinite(found := balance(multiple)):
                break
            if found > 0:
                return self.extension + multiple * shape
        return None
