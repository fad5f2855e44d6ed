"""Unknowns that nothing ties down, as in a pure Neumann problem."""

from collections.abc import Callable, Sequence

import numpy as np

from tricusp.errors import Diverged, NoSolution
from tricusp.nonlinear import forms
from tricusp.nonlinear.model import uses_value
from tricusp.nonlinear.system import System
from tricusp.runtime.notices import warn
from tricusp.runtime.parallel import largest, smallest, total
from tricusp.solvers.norms import sizes

# The imbalance, relative to the load, that a polygon in place of a curve can explain.
_FORGIVEN = 2e-3
# Several, since round-off may cancel at any one of them.
_NUDGES = np.linspace(-1e-6, 1e-6, 7)


def floating_unknowns(system: System) -> list[int]:
    """Those with no boundary value, whose own value enters no term but their diffusion."""
    settings, found = system.model.settings, []
    for index, (name, own) in enumerate(settings.equation.items()):
        is_held = _is_held(system, index)
        others = [formula for formula in settings.formulas() if formula is not own.diffusion]
        has_alpha = bool(own.alpha.variables) or own.alpha.value != 0
        if not (is_held or has_alpha or any(uses_value(formula, name) for formula in others)):
            found.append(index)
    return found


def check_level(system: System, root: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Refuse a root that is only where an unknown drifted until round-off hid its equation.

    A singular Jacobian throws it far out, and level. A true root there upsets the balance of the
    whole domain when it is moved a little, and this one does not.
    """
    count = system.components

    def imbalance(index: int, level: float) -> float:
        x = root.copy()
        x[index::count] = level
        with np.errstate(all="ignore"):
            return abs(total(float(system.residual(x)[index::count].sum())))

    is_far = sizes(root, count) > 10 * np.maximum(sizes(start, count), 1.0)
    for index in map(int, np.flatnonzero(is_far)):
        own, name = root[index::count], system.model.space.names[index]
        low, high = smallest(own.min(initial=np.inf)), largest(own.max(initial=-np.inf))
        if count > 1 and abs(high) < 1e8:  # its own equation need not be what fixes it
            continue
        if high - low > 1e-6 * abs(high):
            continue
        near = max(imbalance(index, (1 + nudge) * high) for nudge in _NUDGES)
        apart = max(imbalance(index, factor * high) for factor in (0.99, 1.01))
        if near >= 1e-2 * apart and not _is_held(system, index):
            raise Diverged(f"{name} drifted to {high:.3g}, where round-off hides its equation.")
    return root


def _is_held(system: System, index: int) -> bool:
    return total(int(np.count_nonzero(system.held_rows % system.components == index))) > 0


def solve_floating(
    system: System,
    floating: Sequence[int],
    guess: np.ndarray | None,
    solve: Callable[[np.ndarray | None], np.ndarray],
) -> np.ndarray:
    """Hold one node of each, solve, and see whether that node's own equation is met too."""
    model, count = system.model, system.components
    space, given = model.space, (system.held_rows, system.held_values)
    node, _ = space.place_of_greatest(-space.nodes[:, 0])
    rows = np.array([node * count + index for index in floating if node >= 0], dtype=int)
    weights = model.times(model.mass, np.ones(space.length))
    volume = total(float(weights[::count].sum()))
    sources = model.sources.vector
    try:
        model.sources.vector = sources - _imbalance(system, floating, weights / volume)
        system.held_rows = np.concatenate([given[0], rows])
        system.held_values = np.append(given[1], 0.0 * rows if guess is None else guess[rows])
        x = solve(guess)
        left = total(float(abs(system.steady_residual(x)[rows]).sum()))
        load = total(float(abs(system.steady_residual(np.zeros_like(x))).sum()))
    finally:
        system.held_rows, system.held_values = given
        model.sources.vector = sources
    names = [space.names[index] for index in floating]
    if left > _FORGIVEN * load + 1e-12:
        raise Diverged(
            f"Nothing fixes the level of {' or '.join(names)}, and no solution was found in which "
            "the sources balance the fluxes. Give a value on some boundary, or an alpha."
        )
    for index, name in zip(floating, names, strict=True):
        choice = "the one that keeps its first guess at the node of least x"
        if not uses_value(model.settings.equation[name].diffusion, name):
            x[index::count] -= total(float(weights[index::count] @ x[index::count])) / volume
            choice = "the one whose mean is zero"
        warn(f"Nothing fixes the level of {name}, so it has many solutions. This is {choice}.")
    return x


def _imbalance(system: System, floating: Sequence[int], shares: np.ndarray) -> np.ndarray:
    """Where an equation only conserves, its data must sum to zero: the uniform excess."""
    settings, count = system.model.settings, system.components
    load = -system.steady_residual(np.zeros_like(shares))
    excess = np.zeros_like(shares)
    for index in floating:
        name = system.model.space.names[index]
        equation = settings.equation[name]
        data = [equation.reaction, *settings.fluxes(name)]
        if not forms.is_zero(equation.gradient_term) or any(
            formula.variables - {"x", "y", "z"} for formula in data
        ):
            continue
        own = load[index::count]
        net, gross = total(float(own.sum())), total(float(abs(own).sum()))
        if abs(net) > _FORGIVEN * gross:
            raise NoSolution(
                f"With no boundary value and no alpha, the sources and inward fluxes of {name} "
                f"must sum to zero, but they sum to {net:.4g}. The branch from zero bears none of "
                "this load. Balance them, or give a value on some boundary.",
                {"fold": 0.0},
            )
        if abs(net) > 1e-6 * gross:
            warn(f"The sources and fluxes of {name} sum to {net:.2g}, which was taken off evenly.")
        excess[index::count] = net * shares[index::count]
    return excess
