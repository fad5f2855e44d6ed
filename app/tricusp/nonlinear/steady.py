"""The default steady solver: damped Newton, then continuation in the load, then pseudo-time."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from tricusp.errors import Diverged, NoSolution
from tricusp.nonlinear import solvers
from tricusp.nonlinear.decomposition import Decomposition
from tricusp.nonlinear.floating import check_level, floating_unknowns, solve_floating
from tricusp.nonlinear.guess import harmonic_extension
from tricusp.nonlinear.load import Branch, follow_load
from tricusp.nonlinear.system import System
from tricusp.runtime.notices import warn
from tricusp.solvers.norms import size
from tricusp.solvers.roots import RootFinder

_PSEUDO_STEPS = 150


class SteadySolver:
    """`fold` is where the branch from zero first turned back, if it had to be followed."""

    def __init__(
        self, system: System, decomposition: Decomposition | None = None, damped: bool = True
    ) -> None:
        self.system, self._decomposition = system, decomposition
        self.finder = solvers.root_finder(system, solvers.fast(system.model), decomposition, damped)
        self._is_sturdy = (
            damped
            and not decomposition
            and solvers.fast(system.model) == solvers.sturdy(system.model)
        )
        self.fold: float | None = None

    @cached_property
    def sturdy(self) -> RootFinder:
        if self._is_sturdy:
            return self.finder
        return solvers.root_finder(self.system, solvers.sturdy(self.system.model))

    def solve(self, guess: np.ndarray | None = None) -> np.ndarray:
        """Raises NoSolution only on the evidence of the branch from zero; else Diverged."""
        if floating := floating_unknowns(self.system):
            return solve_floating(self.system, floating, guess, self._solve)
        return self._solve(guess)

    def _solve(self, guess: np.ndarray | None) -> np.ndarray:
        system = self.system
        extension = harmonic_extension(system)
        start = extension if guess is None else system.held(guess)
        root: np.ndarray | None
        stray, failure = None, ""
        try:
            root, is_tame = self._newton(start)
            check_level(system, root, start)
            if is_tame or guess is not None:
                return system.held(root)
            stray = root  # a root, but perhaps not the one that grows from zero
        except Diverged as error:
            failure = str(error)
            if guess is not None:
                if (root := self._relax(start)) is not None:
                    return system.held(root)
                warn("No solution was found near [[initial]], so it was sought from zero instead.")

        branch = self._follow_load(extension)
        self.fold = branch.folds[0] if branch.folds else None
        if branch.solution is not None:
            if branch.folds:
                turns = " and ".join(f"{fold:.6g}" for fold in branch.folds[:4])
                warn(
                    f"The branch of {system.name} from zero turns at {turns} of the load before "
                    "it arrives. The solution lies beyond those folds, and may not be the only one."
                )
            return system.held(branch.solution)
        root = stray if stray is not None else next(self._other_roots(branch, extension), None)
        if root is None:
            raise self._verdict(branch, failure)
        if branch.folds:
            warn(
                f"The branch of {system.name} from zero turns back at {branch.folds[0]:.6g} of the "
                "load. This solution was found apart from it, and may not be the only one."
            )
        return system.held(root)

    def _newton(self, start: np.ndarray) -> tuple[np.ndarray, bool]:
        try:
            return self.finder.solve(start), self.finder.progress.is_tame
        except Diverged as failure:
            if self._is_sturdy or self.finder.ksp.getConvergedReason() >= 0:
                raise
            root = self.sturdy.solve(start)
            if self._decomposition is not None:
                warn(
                    f"{failure} It was solved undivided instead. Sweeps diverge where the whole "
                    'Jacobian is indefinite, however small the subdomains; schwarz = "gmres" copes.'
                )
            return root, self.sturdy.progress.is_tame

    def _follow_load(self, extension: np.ndarray) -> Branch:
        """Where the reaction's slope at zero spoils the branch, it is scaled with the load."""
        branch = follow_load(self.system, self.sturdy, extension)
        if branch.solution is not None or not (branch.trouble or branch.is_contrary):
            return branch
        other = follow_load(self.system, self.sturdy, extension, whole_reaction=True)
        if other.solution is not None:
            return other
        if other.trouble:
            return branch
        # Both turn back. The first one's fold is the one asked for, if it means anything.
        return replace(branch, trouble="") if branch.folds and not branch.is_contrary else other

    def _other_roots(self, branch: Branch, extension: np.ndarray) -> Iterator[np.ndarray]:
        if not branch.trouble:
            return
        # Zero may be the one place where the equation is degenerate or undefined.
        starts = [extension, self.system.held(extension + 1.0)]
        for start in starts if branch.beyond is None else [branch.beyond, *starts]:
            if start is not extension:
                with suppress(Diverged):
                    yield check_level(self.system, self.sturdy.solve(start), extension)
            if (root := self._relax(start)) is not None:
                yield root

    def _relax(self, x: np.ndarray) -> np.ndarray | None:
        """Backward Euler steps in a pseudo-time, ever longer, until Newton can finish."""
        system, model = self.system, self.system.model
        step, failures = 1e-3 * model.domain.extent**2, 0
        if not math.isfinite(size(system.residual(x))):
            return None
        for _ in range(_PSEUDO_STEPS):
            system.shift, system.offset = 1 / step, -model.times(model.mass, x) / step
            try:
                old, x = x, self.sturdy.solve(x, tolerance=1e-4)
            except Diverged:
                step, failures = step / 5, failures + 1
                if failures > _PSEUDO_STEPS / 5:
                    return None
                continue
            finally:
                system.make_steady()
            step *= 2 if len(self.sturdy.progress.steps) > 5 else 4
            if size(x - old) <= 0.02 * size(x):
                with suppress(Diverged):
                    return check_level(system, self.sturdy.solve(x), np.zeros_like(x))
        return None

    def _verdict(self, branch: Branch, failure: str) -> Diverged | NoSolution:
        name = self.system.name
        if branch.trouble:
            return Diverged(
                f"{failure} Continuation in the load got to {branch.reach:.6g} of it. "
                f"{branch.trouble} Steps in a pseudo-time did not settle either. A solution may "
                "still exist: try a first guess in [[initial]], or a finer mesh."
            )
        how = "turns back at" if branch.reach in branch.folds else "grows without bound towards"
        reaction = "the whole reaction" if branch.scales_reaction else "the reaction at zero"
        is_insulated = not self.system.model.settings.boundary
        return NoSolution(
            f"The branch of solutions {name} that starts from zero {how} {branch.reach:.6g} of the "
            f"load (the sources, the boundary data and {reaction}), and does not reach "
            "the full load. This says nothing of solutions off that branch; a first guess in "
            "[[initial]] looks for those."
            + " Every boundary is insulated, since there is no [boundary] table."
            * is_insulated,
            {"fold": branch.reach},
        )
