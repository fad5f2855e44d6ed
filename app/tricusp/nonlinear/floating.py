"""Unknowns that nothing ties down, as in a pure Neumann problem."""

from collections.abc import Callable, Sequence

import numpy as np

from tricusp.errors import Diverged, NoSolution
from tricusp.nonlinear import forms
from tricusp.nonlinear.model import uses_value
from tricusp.nonlinear.system import System
from tricusp.runtime.notices import warn
from tricusp.runtime.parallel import total

# The imbalance, relative to the load, that a polygon in place of a curve can explain.
_FORGIVEN = 2e-3


def floating_unknowns(system: System) -> list[int]:
    """Those with no boundary value, whose own value enters no term but their diffusion."""
    settings, found = system.model.settings, []
    for index, (name, own) in enumerate(settings.equation.items()):
        is_held = total(int(np.count_nonzero(system.held_rows % system.components == index)))
        others = [formula for formula in settings.formulas() if formula is not own.diffusion]
        has_alpha = bool(own.alpha.variables) or own.alpha.value != 0
        if not (is_held or has_alpha or any(uses_value(formula, name) for formula in others)):
            found.append(index)
    return found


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
