"""The bidomain equations, with insulated boundaries:

vm_t = reaction + div(sigma_i grad(vm + phi_e))
   0 = div(sigma_i grad(vm + phi_e) + sigma_e grad phi_e)
"""

from ufl import Form, Identity, Measure, dot, grad, outer
from ufl.core.expr import Expr


def conductivity(along: Expr, across: Expr, fibre: Expr) -> Expr:
    return across * Identity(len(fibre)) + (along - across) * outer(fibre, fibre)


def conduction(sigma: Expr, u: Expr, v: Expr, dx: Measure) -> Form:
    return dot(sigma * grad(u), grad(v)) * dx


def bidomain(
    trial: Expr, test: Expr, rate: Expr, sigma_i: Expr, sigma_e: Expr, dx: Measure
) -> Form:
    """The operator of one implicit step, with `rate` the weight of the new vm. It is symmetric."""
    (vm, phi_e), (v, psi) = trial, test
    return (
        rate * vm * v * dx
        + conduction(sigma_i, vm + phi_e, v + psi, dx)
        + conduction(sigma_e, phi_e, psi, dx)
    )
