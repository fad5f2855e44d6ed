"""Which linear solver serves Newton's method, by the size and the kind of the problem."""

from functools import partial

import numpy as np
from petsc4py import PETSc

from tricusp.nonlinear.decomposition import Decomposition
from tricusp.nonlinear.model import Model
from tricusp.nonlinear.system import System
from tricusp.runtime.parallel import WORLD
from tricusp.solvers.lattice import use_lattice
from tricusp.solvers.options import SMOOTHING, Options, direct
from tricusp.solvers.roots import INEXACT, RootFinder
from tricusp.solvers.schwarz import AdditiveSchwarz, RobinSchwarz

# By dimension, the unknowns beyond which multigrid is the faster for a single steady equation.
_MULTIGRID_FROM = {1: float("inf"), 2: 20_000, 3: 5_000}
_STURDY_DIRECT_UP_TO = {1: float("inf"), 2: 300_000, 3: 20_000}
_STEPS_DIRECT_UP_TO = {1: float("inf"), 2: 50_000, 3: 5_000}
# Below this, the set-up of MUMPS costs more than its factorisation saves.
_SMALL = 5_000
_KRYLOV: Options = {"ksp_norm_type": "unpreconditioned", "ksp_rtol": INEXACT, "ksp_max_it": 300}


def factorised(model: Model) -> Options:
    is_line = model.domain.dimension == 1
    if model.space.unknowns >= _SMALL and not (is_line and WORLD.size == 1):
        return direct()
    own = {"pc_type": "lu", "pc_factor_mat_ordering_type": "rcm" if is_line else "nd"}
    if WORLD.size == 1:
        return {"ksp_type": "preonly", **own}
    # Each rank solves the whole of so small a system sooner than they could share it.
    copies = {f"redundant_{option}": value for option, value in own.items()}
    return {"ksp_type": "preonly", "pc_type": "redundant", **copies}


def multigrid(is_definite: bool = False) -> Options:
    return {
        "ksp_type": "cg" if is_definite else "gmres",
        **_KRYLOV,
        "pc_type": "gamg",
        **SMOOTHING,
    }


def sturdy(model: Model) -> Options:
    """For Jacobians that may be indefinite or nearly singular."""
    unknowns, dimension = model.space.unknowns, model.domain.dimension
    if unknowns > _STURDY_DIRECT_UP_TO[dimension]:
        return multigrid()
    if unknowns > _MULTIGRID_FROM[dimension]:  # old factors precondition, until they grow slow
        return {**direct(), **_KRYLOV, "ksp_type": "gmres"}
    return factorised(model)


def fast(model: Model) -> Options:
    """For a first try, which `sturdy` may follow."""
    is_large = model.space.unknowns > _MULTIGRID_FROM[model.domain.dimension]
    if is_large and (model.space.components == 1 or model.domain.dimension == 3):
        return multigrid(model.is_symmetric)
    return sturdy(model)


def for_one_solve(model: Model) -> Options:
    """For a definite matrix outside Newton's method, which would otherwise set the tolerance."""
    options = fast(model)
    return {**options, "ksp_rtol": 1e-9} if "ksp_rtol" in options else options


def for_steps(model: Model) -> Options:
    """A factorisation serves every stage of a step, so it pays up to a larger size."""
    if model.space.unknowns <= _STEPS_DIRECT_UP_TO[model.domain.dimension]:
        return factorised(model)
    return multigrid()


def root_finder(
    system: System,
    options: Options,
    decomposition: Decomposition | None = None,
    damped: bool = True,
    keep: float = 0.02,
) -> RootFinder:
    """With a decomposition, Schwarz's method takes the place of `options`."""
    user, method = system.model.context.petsc, system.model.settings.method
    if decomposition is None and options.get("pc_type") == "gamg" and _is_lattice(system.model):
        options = {**options, "pc_type": "mg", "pc_mg_galerkin": "both"}
        prepare = partial(_use_lattice, system.model)
        return RootFinder(system, options, user, damped, keep, prepare)
    if decomposition is None:
        return RootFinder(system, options, user, damped, keep)
    divide, is_stationary = partial(decomposition.divide, system), method.schwarz == "sweeps"
    schwarz = AdditiveSchwarz(divide)
    if decomposition.is_robin:
        schwarz = RobinSchwarz(divide, system.components, method.robin, is_stationary)
    krylov: Options = {"ksp_type": "gmres", "ksp_gmres_restart": 100, "ksp_max_it": 2000}
    if is_stationary:
        krylov = {"ksp_type": "richardson", "ksp_max_it": 50_000, "ksp_divtol": 1e6}
    # The test is on the global residual: a small increment says little when sweeps are slow.
    options = {**krylov, "ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-7}
    return RootFinder(system, options, user, damped, 0.0, schwarz.install)


def _is_lattice(model: Model) -> bool:
    is_users_choice = any(option.endswith("pc_type") for option in model.settings.petsc)
    return model.settings.mesh.shape is not None and not is_users_choice


def _use_lattice(model: Model, pc: PETSc.PC) -> None:
    mesh, space = model.settings.mesh, model.space
    lines = [
        np.linspace(low, high, cells * 2**mesh.refine * space.degree + 1)
        for low, high, cells in zip(*model.domain.bounds, mesh.cells or (), strict=False)
    ]
    use_lattice(pc, space.nodes, lines, space.components)
